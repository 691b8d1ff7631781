"""What the plans of sweeps and of races share: the instances, and the results folder."""

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol

from pydantic import BaseModel

from branchtune._common.errors import BranchtuneError
from branchtune._common.numbers import at_most
from branchtune._experiment.config import Experiment
from branchtune._experiment.survey import Checker, Survey, take_survey
from branchtune._models import Files, ModelText, Name, Problem, Record
from branchtune._models.family import Family, OwnFamily
from branchtune._models.reading import parse
from branchtune._models.user_code import file_hash, load_afresh
from branchtune._scip.check import model_digest
from branchtune._scip.library import captured_output
from branchtune._scip.model import build
from branchtune._scip.run import scip_version
from branchtune._store.files import Log, NewerFormatError, read_versioned, write_json, write_text
from branchtune._store.keys import CHECKING_VERSION, digest, solving_version
from branchtune._store.released import inherited_family, plan_of_manifest

LAST_PLAN = ".plan.json"
"""A copy of survey.json that is no rule's output, so that the next run finds it."""
_CHANGED = "changed during the run; run again"


@dataclass
class Start:
    """The split of the models that a race settles when it is first planned."""

    held_out: list[Name]
    trained: list[str]
    earlier_winner: list[str]
    tested: list[str] = field(default_factory=list)
    failed_elsewhere: int = 0
    """The looks of other races at the tested models that confirmed nothing."""


class Jobs(NamedTuple):
    """How many jobs share an experiment's solves, and whether they run on one machine."""

    number: int = 0
    are_local: bool = False


class Resolved(BaseModel, frozen=True, defer_build=True):
    """An experiment as `generate` resolved it, which later rules read from survey.json."""

    experiment: dict[str, Any] = {}
    solver: str = ""
    code: str = ""
    reader: list[str] = []
    solving_key: str = ""
    jobs: Jobs = Jobs()
    survey: Survey = Survey()
    edits: dict[str, str] = {}
    inherited: str = ""
    formulations: dict[str, Survey] = {}
    races: dict[str, Start] = {}
    """Every race that the folder has seen, by key, with the latest last."""

    def write(self, path: Path) -> None:
        write_text(path, json.dumps(self.model_dump()))


def last_plan(folder: Path) -> Resolved:
    """The record of the last run in a folder, or an empty one."""
    with suppress(OSError, ValueError):
        return Resolved(**json.loads((folder / LAST_PLAN).read_bytes()))
    with suppress(BranchtuneError):
        return Resolved(**plan_of_manifest(read_versioned(folder / "manifest.json")))
    return Resolved()


class Plan(ABC):
    """An experiment with its instances and its folder. What is not `resolved` yet is worked out on
    first use."""

    keys: ClassVar[type[Experiment]]
    determined_by: ClassVar[tuple[str, ...]]
    """The config's keys that stored solves depend on."""

    def __init__(
        self, experiment: Experiment, results: Path, resolved: Resolved | None = None
    ) -> None:
        self.experiment, self.folder, self.resolved = (
            experiment,
            results / experiment.name,
            resolved,
        )
        self.solver = resolved.solver if resolved else scip_version()
        self.cores, self._stamps = 1, set[tuple[Path, int]]()
        self._checking_cores: int | None = None

    def resolve(self, jobs: Jobs) -> Resolved:
        return Resolved(
            experiment=self.experiment.solving_keys(),
            solver=self.solver,
            code=self.code,
            reader=self._reader,
            solving_key=self.solving_key,
            jobs=jobs,
            survey=self.survey,
            edits=self.edits,
            inherited=self.family.family * self.is_inherited,
        )

    @cached_property
    def is_inherited(self) -> bool:
        """Whether a release whose draws and baselines it has to keep began this experiment."""
        return inherited_family(self.resolved or self.earlier) == self.experiment.instances.family

    @cached_property
    def family(self) -> Family:
        family = self.experiment.instances
        if isinstance(family, OwnFamily) and self.is_inherited:
            return family.seeded_by_path()
        return family

    @cached_property
    def edits(self) -> dict[str, str]:
        """The hash of each file that the user's code has loaded here, if it has since changed."""
        if self.resolved or not self.experiment.functions():
            return self.resolved.edits if self.resolved else {}
        notes = sorted(json.loads(path.read_bytes()) for path in self.folder.glob("loaded/[!.]*"))
        return {file: now for file, first in notes if (now := file_hash(file)) != first}

    @cached_property
    def dependencies(self) -> str:
        """A hash of what the user's code reads and loads, beyond the imports in its text."""
        return self.experiment.dependencies + (digest(self.edits) if self.edits else "")

    @cached_property
    def code(self) -> str:
        return self.experiment.code + (digest(self.edits) if self.edits else "")

    def watch_the_code(self) -> None:
        """Makes this job note what the user's code loads, and fail if any of that changes."""
        self._stamps = self._stamp_dependencies()
        if self.resolved and self.code != self.resolved.code:
            raise BranchtuneError(f"your code or a file in `depends_on` {_CHANGED}")
        load_afresh(partial(self._note_loaded, Path.cwd()))

    def _note_loaded(self, root: Path, path: str, sha: str) -> None:
        file = os.path.relpath(path, root)
        if not (note := root / self.folder / "loaded" / digest(file)).exists():
            write_json(note, [file, sha])
        if sha != self.edits.get(file, json.loads(note.read_bytes())[1]):
            raise BranchtuneError(f"{file}: {_CHANGED}")

    def require_unchanged(self) -> None:
        """Raises if a file in `depends_on` was written during this job, even if to no effect."""
        for file, _ in self._stamps - self._stamp_dependencies():
            raise BranchtuneError(f"depends_on: {file}: {_CHANGED}")

    def _stamp_dependencies(self) -> set[tuple[Path, int]]:
        files = (Path(file).expanduser() for file in self.experiment.depends_on)
        return {(file, file.stat().st_ctime_ns) for file in files if file.exists()}

    @cached_property
    def solving_key(self) -> str:
        """A hash that changes whenever the solves may. It reads no model, so rules can have it."""
        if self.resolved:
            return self.resolved.solving_key
        experiment, files = self.experiment, self.experiment.instances
        listing = files.listing() if isinstance(files, Files) else []
        return digest(experiment.solving_keys(), self.code, self._reader, listing)

    @cached_property
    def earlier(self) -> Resolved:
        return last_plan(self.folder)

    def jobs_on(self, slots: int, are_local: bool) -> Jobs:
        """The jobs for so many cores or places in a queue. A finished experiment keeps its own."""
        keys = {self.manifest().get("solving_key"), self.earlier.solving_key, self.solving_key}
        if len(keys) == 1 and self.earlier.jobs.number:
            return self.earlier.jobs
        return Jobs(self.job_count(slots, are_local), are_local)

    def changes(self) -> list[str]:
        """The differences from the last run, among all that determines a solve."""
        earlier, fields = self.earlier, type(self.experiment).model_fields
        defaults = {key: field.default for key, field in fields.items()}
        before, now = defaults | earlier.experiment, defaults | self.experiment.as_config()
        found = [
            _difference(key, before[key], now[key])
            for key in self.determined_by
            if before[key] != now[key]
            and not (key == "instances" and isinstance(self.experiment.instances, Files))
        ]
        known = earlier.survey.identities
        edited = [str(n) for n, sha in self.survey.identities.items() if known.get(n, sha) != sha]
        if earlier.code != self.code:
            found.append(
                "your code or a file in `depends_on` changed"
                if self.experiment.depends_on
                else "your code changed"
            )
        elif edited:
            found.append(f"{', '.join(at_most(3, edited))} changed")
        if earlier.solver != self.solver:
            found.append(f"the solver was {earlier.solver} and is {self.solver}")
        if earlier.reader[:1] != [solving_version("reading")]:
            found.append("this release of branchtune builds other trees than the last one here")
        return found

    @cached_property
    def survey(self) -> Survey:
        """The findings of reading the user's models, which are empty for generated instances."""
        experiment, files = self.experiment, self.experiment.instances
        if self.resolved or not isinstance(files, Files):
            return self.resolved.survey if self.resolved else Survey()
        known = self.earlier.survey.checked if self.earlier.reader == self._reader else {}
        checker = Checker(known, Log(self.unfinished_check), self._checking_cores)
        return take_survey(
            files, experiment.seed, experiment.samples, checker, experiment.has_own_rules
        )

    @property
    def unfinished_check(self) -> Path:
        return self.folder / f".checking-{digest(self._reader)}"

    @property
    def _reader(self) -> list[str]:
        return [solving_version("reading"), self.solver, CHECKING_VERSION + self.dependencies]

    @cached_property
    def identities(self) -> dict[Name, str]:
        if isinstance(self.family, Files):
            return self.survey.identities
        return self.family.identities(self.experiment.seed, self.experiment.samples)

    @abstractmethod
    def job_count(self, slots: int, are_local: bool) -> int: ...

    @property
    @abstractmethod
    def outputs(self) -> tuple[list[str], list[str]]:
        """The tables that its solves are gathered into, and the files that are made of those."""

    @property
    def tables(self) -> list[str]:
        return ["manifest.json", *(f"{name}.parquet" for name in ("instances", *self.outputs[0]))]

    @property
    def files(self) -> list[str]:
        return [*self.tables, "survey.json", "tuned.json", *self.outputs[1]]

    @property
    @abstractmethod
    def held_out(self) -> list[Name]: ...

    @property
    @abstractmethod
    def fingerprint(self) -> str:
        """Changes whenever the tables would."""

    @cached_property
    def records(self) -> dict[Name, Record]:
        family, seed = self.family, self.experiment.seed
        if isinstance(family, Files):
            return {
                n: {"sha256": sha, **family.record(seed, n)} for n, sha in self.identities.items()
            }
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
        _ = self.code, self.identities, isinstance(self.family, Files) and self.family.lacking()
        if isinstance(family := self.experiment.instances, OwnFamily):
            problem = family.problem(0, family.record(self.experiment.seed, 0))
            if _digest_of(problem) != _digest_of(problem):
                raise BranchtuneError(
                    f"{family.family} gives another model each time; draw only from its `rng`"
                )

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
    text: str
    notices: Sequence[str] = ()
    """Lines that the terminal keeps. Each is shown once."""


class Watcher(Protocol):
    def status(self, elapsed: float) -> Status | None:
        """The progress that the stored results show, or None if there is nothing to solve."""


class Kind(NamedTuple):
    plan: type[Plan]
    announce: Callable[[Any], list[str]]
    watch: Callable[[list[Any]], Watcher]
    """Follows some plans while their jobs run."""
    conclude: Callable[[Any, Any], list[str]]
