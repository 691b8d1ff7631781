"""Reads a results folder."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from branchtune._common.errors import BranchtuneError
from branchtune._store.format import read_versioned


class Results:
    """One experiment's stored results. Each table is read when it is first used."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder)
        self.manifest: dict[str, Any] = read_versioned(self.folder / "manifest.json")

    @cached_property
    def instances(self) -> pd.DataFrame:
        return self._table("instances")

    @cached_property
    def runs(self) -> pd.DataFrame:
        return self._table("runs")

    @cached_property
    def baseline(self) -> pd.DataFrame:
        return self._table("baseline")

    @cached_property
    def pieces(self) -> pd.DataFrame | None:
        """None unless a sweep is exact."""
        return self._optional("pieces")

    @cached_property
    def timings(self) -> pd.DataFrame | None:
        """None unless a user's files were swept."""
        return self._optional("timings")

    @cached_property
    def trials(self) -> pd.DataFrame | None:
        """None unless the experiment is a race."""
        return self._table("trials") if self.manifest["config"].get("budget") else None

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self._table("summary")

    @cached_property
    def generalization(self) -> pd.DataFrame:
        return self._table("generalization")

    @cached_property
    def tuned(self) -> dict[str, Any]:
        return read_versioned(self.folder / "tuned.json")

    def _optional(self, name: str) -> pd.DataFrame | None:
        return self._table(name) if (self.folder / f"{name}.parquet").exists() else None

    def _table(self, name: str, columns: list[str] | None = None) -> pd.DataFrame:
        path = self.folder / f"{name}.parquet"
        if self.manifest["config"].get("budget") and name not in ("instances", "trials"):
            raise BranchtuneError(f"{self.folder}: a race has `trials`, and no `{name}`")
        try:
            with path.open("rb") as file:
                return pq.ParquetFile(file).read(columns).to_pandas()  # of those that it has
        except (OSError, pa.ArrowInvalid):
            raise BranchtuneError(f"{path}: is missing or damaged; run the study again") from None


def load_results(folder: str | PathLike[str] = "results") -> dict[str, Results]:
    """The experiments in a results folder, by name. An experiment's own folder works too.

    Raises `BranchtuneError` if there are none, or if a newer branchtune stored them.
    """
    manifests = sorted([*Path(folder).glob("manifest.json"), *Path(folder).glob("*/manifest.json")])
    if not manifests:
        raise BranchtuneError(f"{folder}: holds no results")
    return {path.parent.resolve().name: Results(path.parent) for path in manifests}
