"""What the plans of sweeps and of races share: the instances, and the results folder."""

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol

from branchtune._common.errors import BranchtuneError
from branchtune._common.numbers import at_most
from branchtune._experiment.config import Experiment
from branchtune._experiment.survey import Checker, Survey, take_survey
from branchtune._models import Files, ModelText, Name, Problem, Record
from branchtune._models.family import OwnFamily
from branchtune._models.reading import parse
from branchtune._scip.check import model_digest
from branchtune._scip.library import captured_output
from branchtune._scip.model import build
from branchtune._scip.run import scip_version
from branchtune._store.files import NewerFormatError, read_versioned, write_text
from branchtune._store.keys import CHECKING_VERSION, digest, solving_version

LAST_PLAN = ".plan.json"
"""What the last run in a folder was about. It is no output, so that it outlives those."""


def last_plan(folder: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        return dict(json.loads((folder / LAST_PLAN).read_bytes()))
    return {}


class Plan(ABC):
    """An experiment with its instances and its folder. Each part is worked out on first use."""

    determined_by: ClassVar[tuple[str, ...]]
    """The config's keys that stored solves depend on."""

    def __init__(self, experiment: Experiment, results: Path, cores: int = 1) -> None:
        self.experiment = experiment
        self.folder = results / experiment.name
        self.cores = cores
        self.solver = scip_version()
        self._checking_cores: int | None = None

    @cached_property
    def solving_key(self) -> str:
        """Changes whenever the solves may. It takes no reading of models, so rules can have it."""
        experiment, files = self.experiment, self.experiment.instances
        listing = files.listing() if isinstance(files, Files) else []
        return digest(experiment.solving_keys(), experiment.code, self._reader, listing)

    @cached_property
    def earlier(self) -> dict[str, Any]:
        """The plan of the last run in this folder, if there was one."""
        if (plan := last_plan(self.folder)) or not (manifest := self.manifest()):
            return plan
        return {"experiment": manifest["config"], "solver": manifest["versions"]["solver"]}

    def changes(self) -> list[str]:
        """What differs from the last run, of all that determines a solve."""
        earlier, fields = self.earlier, type(self.experiment).model_fields
        defaults = {key: field.default for key, field in fields.items()}
        before, now = defaults | earlier["experiment"], defaults | self.experiment.as_config()
        found = [
            _difference(key, before[key], now[key])
            for key in self.determined_by
            if before[key] != now[key]
            and not (key == "instances" and isinstance(self.experiment.instances, Files))
        ]
        known = earlier.get("survey", {}).get("identities", {})
        edited = [str(n) for n, sha in self.survey.identities.items() if known.get(n, sha) != sha]
        if earlier.get("code", "") != self.experiment.code:
            found.append(
                "your code or a file in `depends_on` changed"
                if self.experiment.depends_on
                else "your code changed"
            )
        elif edited:
            found.append(f"{', '.join(at_most(3, edited))} changed")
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
        return [solving_version("reading"), self.solver, CHECKING_VERSION]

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

    @cached_property
    def records(self) -> dict[Name, Record]:
        """What instances.parquet says of each instance."""
        family, seed = self.experiment.instances, self.experiment.seed
        if isinstance(family, Files):
            return {name: {"sha256": sha} for name, sha in self.identities.items()}
        return {name: family.record(seed, name) for name in self.identities}

    def problem(self, name: Name) -> Problem:
        problem = self.experiment.instances.load(name, self.records[name])
        checked = self.survey.checked.get(self.identities[name])
        if isinstance(problem, ModelText) and checked and not checked.as_is:
            return replace(problem, statement=parse(problem))
        return problem

    def check(self, cores: int | None = None) -> None:
        """Finds every mistake that can be found before solving."""
        self._checking_cores = cores
        self.manifest()
        _ = self.experiment.code, self.identities
        if isinstance(family := self.experiment.instances, OwnFamily):
            problem = family.problem(0, family.record(self.experiment.seed, 0))
            if _digest_of(problem) != _digest_of(problem):
                raise BranchtuneError(
                    f"{family.family} gives another model each time; draw only from its `rng`"
                )

    def findings(self) -> dict[str, Any]:
        """What the solves need to know beside the instances: the content of survey.json."""
        return {"solver": self.solver, "survey": vars(self.survey)}

    def adopt(self, findings: dict[str, Any]) -> None:
        self.survey, self.solver = Survey.from_json(findings["survey"]), findings["solver"]

    def remember(self) -> None:
        """For the next run, which then checks no model twice, and says why it solves again."""
        _ = self.earlier  # before it is replaced
        experiment = self.experiment
        plan: dict[str, Any] = {"experiment": experiment.solving_keys(), "code": experiment.code}
        plan |= {"reader": self._reader, "solving_key": self.solving_key, **self.findings()}
        write_text(self.folder / LAST_PLAN, json.dumps(plan))
        self._checked.unlink(missing_ok=True)

    def manifest(self) -> dict[str, Any]:
        """The manifest on disk, or nothing where it is missing or damaged."""
        try:
            return read_versioned(self.folder / "manifest.json")
        except NewerFormatError:
            raise
        except BranchtuneError:
            return {}

    def where_the_answer_is(self, is_gain: bool) -> str:
        if not is_gain:
            return f"Evidence: {self.folder / 'tuned.json'}"
        found = sorted(self.folder.glob("tuned.*"), reverse=True)
        return f"Setting and evidence: {', '.join(map(str, found))}"

    def is_damaged(self) -> bool:
        tables = [*self.folder.glob("*.parquet"), *self.folder.glob("solves/*.parquet")]
        return not all(map(_ends_like_parquet, tables))

    def is_current(self) -> bool:
        """Whether the tables on disk are this plan's, and whole."""
        return self.manifest().get("fingerprint") == self.fingerprint and not self.is_damaged()


def _digest_of(problem: Problem) -> str:
    with captured_output(), build(problem) as (model, _):
        return model_digest(model)


def _difference(key: str, old: Any, new: Any) -> str:
    if key == "scip":
        return "your SCIP parameters changed"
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


class Status(NamedTuple):
    share: float
    """Of the work, done."""
    text: str
    notices: Sequence[str] = ()
    """Lines that the terminal keeps. Each is shown once."""


class Watcher(Protocol):
    def status(self, elapsed: float) -> Status | None:
        """From the results that have arrived. None where there is nothing to solve."""


class Kind(NamedTuple):
    experiment: type[Experiment]
    plan: type[Plan]
    announce: Callable[[Any], list[str]]
    """What a plan is about to do."""
    watch: Callable[[list[Any]], Watcher]
    """Follows some plans while their jobs run."""
    conclude: Callable[[Any, Any], list[str]]
    """What a plan's tuned.json says, with the main point first."""


STARTING, DONE = "solving ", "  done: "
"""These start lines of a job's log. Where the last one is `STARTING`, the job died there."""
