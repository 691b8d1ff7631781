"""Reads each of a user's models once before any solve, and says which of them are to be solved."""

import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from pydantic import TypeAdapter

from branchtune._common.errors import BranchtuneError
from branchtune._common.numbers import at_most
from branchtune._common.processes import all_cores, run_in_children
from branchtune._models import Files, Name
from branchtune._scip.check import Checked, check_model
from branchtune._store.files import Log, WriteError

Outcome = tuple[str, Checked] | str
"""A model's SHA-256 and what reading it showed, or why it cannot be read."""

_SMALL = 10**6
"""The total size of MPS and LP files below which no process is worth starting."""
_BUILT_TWICE = 2
"""The number of models that a user's code builds twice, to show that it is not random."""
KEEP_AFTER = 3
"""The seconds after which a check is logged, so that a mistake or a dry run writes nothing."""


_CHECKED = TypeAdapter(dict[str, Checked], config={"defer_build": True})


class Checker:
    """Reads models on all cores, and logs what it finds so that a killed check goes on."""

    def __init__(self, known: dict[str, Checked], log: Log, cores: int | None) -> None:
        self._known, self._log, self._cores = dict(known), log, cores or all_cores()
        for entry in log.news():
            self._known |= _CHECKED.validate_python(entry)

    def check(self, files: Files, names: list[Name]) -> dict[Name, Outcome]:
        def examine(name: Name) -> Outcome:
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
        found: dict[Name, Outcome] = {}
        start, unsaved = time.monotonic(), {}
        for name, outcome in _in_processes(examine, names, self._cores):
            found[name] = outcome or f"{files.models[name]}: reading it crashed"
            if isinstance(outcome, tuple) and outcome[0] not in self._known:
                unsaved[outcome[0]] = outcome[1]
            if unsaved and time.monotonic() - start >= KEEP_AFTER:
                with suppress(BranchtuneError):  # the run will say so, when it has to write
                    self._log.add(0, unsaved)
                unsaved = {}
        new = [n for n in names if isinstance(o := found[n], tuple) and o[0] not in self._known]
        twice = _in_processes(examine, new[:_BUILT_TWICE] if files.build else [], self._cores)
        if not dict(twice).items() <= found.items():
            shutil.rmtree(self._log.folder, ignore_errors=True)
            raise BranchtuneError(
                f"{files.build} gives another model each time, so no two solves can be compared; "
                "seed its random numbers, for instance from the data file"
            )
        return {name: found[name] for name in names}


def _in_processes(
    examine: Callable[[Name], Outcome], names: list[Name], cores: int
) -> Iterator[tuple[Name, Outcome | None]]:
    """Examines each model in a process of its own, so that a crash names the right file."""
    works = (partial(lambda name, tell: tell(examine(name)), name) for name in names)
    for position, ending in run_in_children(works, cores):
        if ending.mishap and ending.mishap.startswith("cannot write"):
            raise WriteError(ending.mishap)
        yield names[position], None if ending.crashed or ending.mishap else ending.news[0]


_MAX_NAMED = 10


@dataclass
class Survey:
    identities: dict[Name, str] = field(default_factory=dict)
    """Each model's SHA-256, in the order that splits them."""
    checked: dict[str, Checked] = field(default_factory=dict)
    """The findings for each SHA-256."""
    skipped: dict[str, str | None] = field(default_factory=dict)
    unreadable: dict[Name, str] = field(default_factory=dict)
    copies: dict[Name, Name] = field(default_factory=dict)
    """Each with the model that stands for it."""

    @property
    def notes(self) -> dict[Name, list[str]]:
        every = {name: self.checked[sha].notes for name, sha in sorted(self.identities.items())}
        return {name: notes for name, notes in every.items() if notes}


def take_survey(
    files: Files, seed: int, samples: int | None, checker: Checker, linear: bool
) -> Survey:
    survey, drawn = Survey(skipped=files.skipped()), files.drawn(seed)
    first: dict[str, Name] = {}
    found: dict[Name, str] = {}
    waiting = drawn if samples else sorted(drawn)
    while batch := waiting[: samples - len(found) if samples else None]:
        waiting = waiting[len(batch) :]
        for name, outcome in checker.check(files, batch).items():
            if isinstance(outcome, str):
                survey.unreadable[name] = outcome
                continue
            sha, checked = outcome
            survey.checked[sha] = checked
            if linear and not checked.linear:
                survey.unreadable[name] = (
                    f"{files.models[name]}: nonlinear terms are unsupported by branchtune's own "
                    "cuts, branching and node rules; leave those to SCIP"
                )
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
