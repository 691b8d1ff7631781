"""Reads a results folder."""

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from branchtune._common.errors import BranchtuneError
from branchtune._store.files import read_versioned
from branchtune._store.kinds import kind_of_config

_OF_TIMED_SOLVES = ("instances", "trials", "compared")


class Results:
    """One experiment's stored results. It prints as the verdict.

    Each table is a `pandas.DataFrame`, read when it is first used.

    Args:
        folder: The experiment's folder, which holds its `manifest.json`.

    Example:
        >>> results = branchtune.Results("results/models")
        >>> results.parameters
        {'branching/pscost/priority': 1000000}
        >>> results.trials.groupby("changes")["seconds"].median()
    """

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder)
        self.manifest: dict[str, Any] = read_versioned(self.folder / "manifest.json")
        self._kind = kind_of_config(self.manifest["config"])
        self._inputs: Collection[Path] | None = None

    def __repr__(self) -> str:
        if not (self.folder / "tuned.json").exists():
            return f"Results({str(self.folder)!r})"
        return "\n  ".join(self.tuned.get("answer", [f"{self.folder}: {self.tuned['verdict']}"]))

    @property
    def parameters(self) -> dict[str, Any]:
        """All SCIP parameters that are recommended, your own included, for `Model.setParams`."""
        verdict = self.tuned if (self.folder / "tuned.json").exists() else {}
        text, path = verdict.get("settings_file"), self.folder / "tuned.set"
        if "settings_file" not in verdict and path.exists():
            text = path.read_text(encoding="utf-8")
        if text is None and self.tuned["setting"]:
            raise BranchtuneError(f"{self.folder}: this setting needs plugins; use `attach`")
        entries = re.findall(r"(?m)^([^#\s]+) = (.*)", text or "")
        return {name: _value(text) for name, text in entries}

    @cached_property
    def instances(self) -> pd.DataFrame:
        """A row for each instance."""
        return self._table("instances")

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A sweep's outcome for each instance and grid point."""
        return self._table("runs")

    @cached_property
    def baseline(self) -> pd.DataFrame:
        """A sweep's solves with SCIP's default settings, as a table."""
        return self._table("baseline")

    @cached_property
    def scips_rule(self) -> pd.DataFrame | None:
        """A sweep's solves with SCIP's own rule in place of the swept one, or None if it made
        none."""
        table = self._optional("scips_rule")
        return None if table is None or table.empty else table

    @cached_property
    def instance_best(self) -> pd.DataFrame:
        """Each instance's best weights in a sweep, and what they gain on other repeats."""
        return self._table("instance_best")

    @cached_property
    def pieces(self) -> pd.DataFrame | None:
        """The intervals of weights within which the search tree stays the same.

        None unless a sweep is exact.
        """
        steps = [sweep["step"] for sweep in self.manifest["config"].get("sweeps", [])]
        return self._optional("pieces") if "exact" in steps else None

    @cached_property
    def timings(self) -> pd.DataFrame | None:
        """The CPU seconds of each grid point. None unless a user's files were swept."""
        has_files = self.manifest["config"]["instances"]["family"] == "files"
        return self._optional("timings") if has_files and self._kind == "sweep" else None

    @cached_property
    def trials(self) -> pd.DataFrame | None:
        """A row for each timed solve. None for a sweep."""
        return None if self._kind == "sweep" else self._table("trials")

    @cached_property
    def compared(self) -> pd.DataFrame | None:
        """A row for each setting. None unless the experiment is a comparison or a learner."""
        return self._table("compared") if self._kind in ("comparison", "learning") else None

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The numbers that a sweep's figure plots."""
        return self._table("summary")

    @cached_property
    def generalization(self) -> pd.DataFrame:
        """How a sweep's held-out cost falls as training instances are added."""
        return self._table("generalization")

    @cached_property
    def tuned(self) -> dict[str, Any]:
        """The verdict and its evidence, from `tuned.json`."""
        return read_versioned(self._path("tuned.json"))

    def _path(self, name: str) -> Path:
        """The path of a file in the results folder, which in a Snakemake rule has to be one of the
        declared inputs."""
        if self._inputs is not None and self.folder / name not in self._inputs:
            raise RuntimeError(f"the rule does not declare {self.folder / name} as an input")
        return self.folder / name

    def _optional(self, name: str) -> pd.DataFrame | None:
        """A table, or None if the folder lacks it."""
        return self._table(name) if (self.folder / f"{name}.parquet").exists() else None

    def _table(self, name: str, columns: list[str] | None = None) -> pd.DataFrame:
        """Reads the Parquet table `name` from the results folder, or only its given `columns`."""
        path = self._path(f"{name}.parquet")
        if self._kind != "sweep" and name not in _OF_TIMED_SOLVES:
            raise BranchtuneError(f"{self.folder}: has timed solves in `trials`, and no `{name}`")
        try:
            with path.open("rb") as file:
                return pq.ParquetFile(file).read(columns).to_pandas()  # of those that it has
        except (OSError, pa.ArrowInvalid):
            raise BranchtuneError(f"{path}: is missing or damaged; run the study again") from None


def declared_results(inputs: Iterable[str]) -> dict[str, Results]:
    """The results whose manifests are among a Snakemake rule's inputs, by experiment name.

    They refuse to open a file that is not among the inputs.
    """
    paths = dict.fromkeys(map(Path, inputs))
    found = {p.parent.name: Results(p.parent) for p in paths if p.name == "manifest.json"}
    for results in found.values():
        results._inputs = paths
    return found


def _value(text: str) -> Any:
    """Converts the text of a value in a SCIP settings file to a number, a boolean or a string."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"TRUE": True, "FALSE": False}.get(text, text.strip('"'))


def load_results(folder: str | PathLike[str] = "results") -> dict[str, Results]:
    """The experiments in a results folder, by name.

    Args:
        folder: A results folder, or the folder of one experiment.

    Raises:
        BranchtuneError: If there are none, or if a newer branchtune stored them.

    Example:
        >>> runs = branchtune.load_results()["figure1_chvatal_35x2"].runs
        >>> runs.groupby(["sweep", "mu_cuts"])["nodes"].mean()
    """
    manifests = sorted([*Path(folder).glob("manifest.json"), *Path(folder).glob("*/manifest.json")])
    if not manifests:
        raise BranchtuneError(f"{folder}: holds no results")
    return {path.parent.resolve().name: Results(path.parent) for path in manifests}
