"""What the plans of sweeps and of races share: the instances, and the results folder."""

import json
import os
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from branchtune._common.errors import BranchtuneError
from branchtune._experiment.checker import Checker
from branchtune._experiment.config import Experiment
from branchtune._experiment.survey import Survey, take_survey
from branchtune._models import Files, ModelText, Name, Problem
from branchtune._models.reading import parse
from branchtune._scip.run import scip_version
from branchtune._store.atomic import write_text
from branchtune._store.format import NewerFormatError, read_versioned
from branchtune._store.keys import digest, solving_version

_SAVED = ".plan.json"


def read_plan(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / _SAVED).read_bytes()))
    except (OSError, ValueError):
        raise BranchtuneError(f"{folder / _SAVED}: is missing or damaged; run again") from None


class Plan(ABC):
    determined_by: ClassVar[tuple[str, ...]]
    """The config's keys that stored solves depend on."""

    def __init__(self, experiment: Experiment, results: Path, cores: int = 1) -> None:
        self.experiment = experiment
        self.folder = results / experiment.name
        self.cores = cores
        self.solver = scip_version()
        self._checking_cores: int | None = None

    @cached_property
    def earlier(self) -> dict[str, Any]:
        """The plan of the last run in this folder, if there was one."""
        with suppress(BranchtuneError):
            return read_plan(self.folder)
        if not (manifest := self.manifest()):
            return {}
        return {"experiment": manifest["config"], "solver": manifest["versions"]["solver"]}

    def changes(self) -> list[str]:
        """What differs from the last run, of all that determines a solve."""
        earlier, now = self.earlier, self.experiment.stored()
        found = [
            _difference(key, old, new)
            for key in self.determined_by
            if (old := earlier["experiment"].get(key, now[key])) != (new := now[key])
            and not (key == "instances" and isinstance(self.experiment.instances, Files))
        ]
        known = earlier.get("survey", {}).get("identities", {})
        edited = [str(n) for n, sha in self.survey.identities.items() if known.get(n, sha) != sha]
        if earlier.get("code", "") != self.experiment.code:
            found.append("your code changed")
        elif edited:
            found.append(f"{', '.join(edited[:3])}{' and others' * (len(edited) > 3)} changed")
        if earlier["solver"] != self.solver:
            found.append(f"the solver was {earlier['solver']} and is {self.solver}")
        if earlier.get("reader", [None])[0] != solving_version("reading"):
            found.append("this release of branchtune builds other trees than the last one here")
        return found

    @cached_property
    def survey(self) -> Survey:
        """Empty for generated instances."""
        experiment, files = self.experiment, self.experiment.instances
        if not isinstance(files, Files):
            return Survey()
        known = {}
        if self.earlier.get("reader") == self._reader:
            known = Survey.from_json(self.earlier["survey"]).checked
        checker, linear = (
            Checker(known, self._checked, self._checking_cores),
            experiment.has_own_rules,
        )
        return take_survey(files, experiment.seed, experiment.samples, checker, linear)

    @property
    def _checked(self) -> Path:
        """What a check has found so far, until the plan is saved."""
        return self.folder / f".checked-{digest(self._reader)}"

    @property
    def _reader(self) -> list[str]:
        return [solving_version("reading"), self.solver]

    @cached_property
    def identities(self) -> dict[Name, str]:
        family = self.experiment.instances
        if isinstance(family, Files):
            return self.survey.identities
        return family.identities(self.experiment.seed, self.experiment.samples)

    @property
    @abstractmethod
    def held_out(self) -> list[Name]: ...

    @property
    @abstractmethod
    def fingerprint(self) -> str:
        """Changes whenever the tables would."""

    def problem(self, name: Name) -> Problem:
        """From the family itself and not from a table, so that nothing stale can be solved."""
        identity = self.identities[name]
        problem = self.experiment.instances.load(self.experiment.seed, name, identity)
        checked = self.survey.checked.get(identity)
        if isinstance(problem, ModelText) and checked and not checked.as_is:
            return replace(problem, statement=parse(problem))
        return problem

    def check(self, cores: int | None = None) -> None:
        """Finds every mistake that can be found before solving."""
        self._checking_cores = cores
        self.manifest()
        _ = self.experiment.code, self.identities

    def saved(self) -> dict[str, Any]:
        saved = {
            "experiment": self.experiment.stored(),
            "cores": self.cores,
            "code": self.experiment.code,
        }
        return saved | {"solver": self.solver, "reader": self._reader, "survey": vars(self.survey)}

    def save(self) -> None:
        _ = self.earlier  # before it is replaced
        write_text(self.folder / _SAVED, json.dumps(self.saved()))
        self._checked.unlink(missing_ok=True)

    def adopt(self, saved: dict[str, Any]) -> None:
        self.survey, self.solver = Survey.from_json(saved["survey"]), saved["solver"]

    def manifest(self) -> dict[str, Any]:
        """The manifest on disk, or nothing where it is missing or damaged."""
        try:
            return read_versioned(self.folder / "manifest.json")
        except NewerFormatError:
            raise
        except BranchtuneError:
            return {}

    def where_the_answer_is(self) -> str:
        found = sorted(self.folder.glob("tuned.*"), reverse=True)
        return f"Setting and evidence: {', '.join(map(str, found))}"

    def is_current(self) -> bool:
        """Whether the tables on disk are this plan's, and whole."""
        tables = self.folder.glob("*.parquet")
        is_ours = self.manifest().get("fingerprint") == self.fingerprint
        return is_ours and all(map(_ends_like_parquet, tables))


def _difference(key: str, old: Any, new: Any) -> str:
    if isinstance(new, dict | list) or None in (old, new):
        return f"`{key}` changed"
    return f"`{key}` was {old} and is {new}"


def _ends_like_parquet(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            file.seek(-4, os.SEEK_END)
            return file.read() == b"PAR1"
    except OSError:
        return False


def held_out(names: list[Name]) -> list[Name]:
    """Every second instance, in the family's own order."""
    return names[1::2]
