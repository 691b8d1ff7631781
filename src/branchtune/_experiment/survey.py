"""Reads each of a user's models once before any solve, and says which of them are to be solved."""

import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from pydantic import TypeAdapter

from branchtune._common.errors import BranchtuneError
from branchtune._common.numbers import at_most
from branchtune._common.processes import all_cores, run_in_children
from branchtune._models import Files, ModelText, Name, Problem
from branchtune._models.reading import parse
from branchtune._scip.check import Checked, check_model
from branchtune._store.files import Log, WriteError

Finding = tuple[str, Checked] | str
"""A model's SHA-256 and what reading it showed, or why it cannot be read."""

_SMALL = 10**6
"""The total size of MPS and LP files below which no process is worth starting."""
_BUILT_TWICE = 2
"""The number of models that a user's code builds twice, to show that it is not random."""
KEEP_AFTER = 3
"""The seconds after which a check is logged, so that a mistake or a dry run writes nothing."""


_CHECKED = TypeAdapter(dict[str, Checked], config={"defer_build": True})


class Checker:
    """Checks model files in parallel, and logs the results so that a killed run can resume."""

    def __init__(self, known: dict[str, Checked], log: Log | None, cores: int | None) -> None:
        self._known, self._log, self._cores = dict(known), log, cores or all_cores()
        for entry in log.new_entries() if log else ():
            self._known |= _CHECKED.validate_python(entry)

    def check(self, files: Files, names: list[Name]) -> dict[Name, Finding]:
        """Reads each named model, and returns what was found or why it is unreadable."""

        def examine(name: Name) -> Finding:
            try:
                sha = files.sha256(name)
                return sha, self._known.get(sha) or check_model(files.problem(name, {}))
            except WriteError:
                raise
            except BranchtuneError as error:
                return f"{files.models[name]}: {error}" if files.build else str(error)

        if files.builder:
            files.builder.digest()  # a missing file is one mistake, and not one for each model
        paths = [files.models[name] for name in names]
        plain = not files.build and all(path.suffix in (".mps", ".lp") for path in paths)
        if plain and sum(path.stat().st_size for path in paths if path.exists()) < _SMALL:
            return {name: examine(name) for name in names}
        found = {name: examine(name) for name in names if self._is_known(files, name)}
        start, unsaved = time.monotonic(), {}
        unknown = [name for name in names if name not in found]
        for name, finding in _in_processes(examine, unknown, self._cores):
            found[name] = finding or f"{files.models[name]}: reading it crashed"
            if isinstance(finding, tuple) and finding[0] not in self._known:
                unsaved[finding[0]] = finding[1]
            if self._log and unsaved and time.monotonic() - start >= KEEP_AFTER:
                with suppress(BranchtuneError):  # the run will say so, when it has to write
                    self._log.add(0, unsaved)
                unsaved = {}
        new = [n for n in names if isinstance(o := found[n], tuple) and o[0] not in self._known]
        twice = _in_processes(examine, new[:_BUILT_TWICE] if files.build else [], self._cores)
        if not dict(twice).items() <= found.items():
            if self._log:
                shutil.rmtree(self._log.folder, ignore_errors=True)
            raise BranchtuneError(
                f"{files.build} gives another model each time, so no two solves can be compared; "
                "seed its random numbers, for instance from the data file"
            )
        return {name: found[name] for name in names}

    def _is_known(self, files: Files, name: Name) -> bool:
        """Whether a model file with the same SHA-256 has been checked before."""
        with suppress(BranchtuneError):  # its check will say what is wrong
            return bool(self._known) and files.sha256(name) in self._known
        return False


def _in_processes(
    examine: Callable[[Name], Finding], names: list[Name], cores: int
) -> Iterator[tuple[Name, Finding | None]]:
    """Examines each model in a process of its own, so that a crash names the right file."""
    works = (partial(lambda name, send: send(examine(name)), name) for name in names)
    for position, ending in run_in_children(works, cores):
        if ending.failure and ending.failure.startswith("cannot write"):
            raise WriteError(ending.failure)
        yield names[position], None if ending.crashed or ending.failure else ending.messages[0]


_MAX_NAMED = 10
NONLINEAR = (
    "nonlinear terms are unsupported by branchtune's own cuts, branching and node rules; leave "
    "those to SCIP"
)


@dataclass
class Survey:
    """What the check of a folder of models has found: the models to use, and those left out."""

    identities: dict[Name, str] = field(default_factory=dict)
    """Each model's SHA-256, in the order that splits them."""
    checked: dict[str, Checked] = field(default_factory=dict)
    """The findings for each SHA-256."""
    skipped: dict[str, str | None] = field(default_factory=dict)
    unreadable: dict[Name, str] = field(default_factory=dict)
    copies: dict[Name, Name] = field(default_factory=dict)
    """Each with the model that stands for it."""

    def as_stated(self, name: Name, problem: Problem) -> Problem:
        """The problem to solve, parsed by our own reader if SCIP's would misread the file."""
        checked = self.checked.get(self.identities.get(name, ""))
        if isinstance(problem, ModelText) and checked and not checked.as_is:
            return replace(problem, statement=parse(problem))
        return problem

    @property
    def notes(self) -> dict[Name, list[str]]:
        """For each model file that solvers read differently, notes on how we have read it."""
        every = {name: self.checked[sha].notes for name, sha in sorted(self.identities.items())}
        return {name: notes for name, notes in every.items() if notes}


def take_survey(
    files: Files, seed: int, samples: int | None, checker: Checker, linear: bool
) -> Survey:
    """Checks model files in a seeded random order, until `samples` distinct ones are usable.

    `linear` rejects nonlinear models. A bad file raises, unless `skip_bad` is set.
    """
    survey, drawn = Survey(skipped=files.skipped()), files.drawn(seed)
    first: dict[str, Name] = {}
    found: dict[Name, str] = {}
    waiting = drawn if samples else sorted(drawn)
    while batch := waiting[: samples - len(found) if samples else None]:
        waiting = waiting[len(batch) :]
        for name, finding in checker.check(files, batch).items():
            if isinstance(finding, str):
                survey.unreadable[name] = finding
                continue
            sha, checked = finding
            survey.checked[sha] = checked
            if linear and not checked.linear:
                survey.unreadable[name] = f"{files.models[name]}: {NONLINEAR}"
            elif (original := first.setdefault(checked.digest, name)) == name:
                found[name] = sha
            else:
                survey.copies[name] = original
    if survey.unreadable and not (files.skip_bad and found):
        causes = list(survey.unreadable.values())
        causes[1:] = [cause.partition("\n")[0] for cause in causes[1:]]  # one traceback is enough
        hint = ["To go on without them, add --skip-bad, or `skip_bad: true` under `instances`."]
        raise BranchtuneError("\n  ".join(at_most(_MAX_NAMED, causes) + (hint if found else [])))
    survey.identities = {name: found[name] for name in drawn if name in found}
    return survey
