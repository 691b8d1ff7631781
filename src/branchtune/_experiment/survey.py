"""Reads each of a user's models once before any solve, and says which of them are to be solved."""

import json
import multiprocessing
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._common.numbers import at_most
from branchtune._common.processes import end_with
from branchtune._models import Files, Name
from branchtune._scip.check import Checked, Size, check_model

Outcome = tuple[str, Checked] | str
"""A model's SHA-256 and what reading it showed, or why it cannot be read."""

_SMALL = 10**6
"""Bytes of MPS and LP files that are not worth starting processes for."""
_BUILT_TWICE = 2
"""Models that a user's code builds a second time, to show that it is not random."""
KEEP_AFTER = 3
"""Seconds. A quicker check is not worth keeping, so a mistake or a dry run writes nothing."""


def as_checked(fields: Sequence[Any]) -> Checked:
    return Checked(Size(*fields[0]), *fields[1:])


class Checker:
    def __init__(self, known: dict[str, Checked], log: Path, cores: int | None) -> None:
        self._known, self._log, self._cores = dict(known), log, cores or _all_cores()
        with suppress(OSError):
            for line in log.read_bytes().splitlines():
                with suppress(ValueError):  # the line at which it was killed
                    sha, fields = json.loads(line)
                    self._known[sha] = as_checked(fields)

    def check(self, files: Files, names: list[Name]) -> dict[Name, Outcome]:
        def examine(name: Name) -> Outcome:
            try:
                sha = files.sha256(name)
                return sha, self._known.get(sha) or check_model(files.problem(name, {}))
            except BranchtuneError as error:
                return f"{files.models[name]}: {error}" if files.build else str(error)

        _ = files.code
        paths = [files.models[name] for name in names]
        plain = not files.build and all(path.suffix in (".mps", ".lp") for path in paths)
        if plain and sum(path.stat().st_size for path in paths if path.exists()) < _SMALL:
            return {name: examine(name) for name in names}
        found: dict[Name, Outcome] = {}
        start, unsaved = time.monotonic(), []
        for name, outcome in _in_processes(examine, names, self._cores):
            found[name] = outcome or f"{files.models[name]}: reading it crashed"
            if isinstance(outcome, tuple) and outcome[0] not in self._known:
                unsaved.append(outcome)
            if unsaved and time.monotonic() - start >= KEEP_AFTER:
                self._keep(unsaved)
                unsaved = []
        new = [n for n in names if isinstance(o := found[n], tuple) and o[0] not in self._known]
        twice = _in_processes(examine, new[:_BUILT_TWICE] if files.build else [], self._cores)
        if not dict(twice).items() <= found.items():
            self._log.unlink(missing_ok=True)
            raise BranchtuneError(
                f"{files.build} gives another model each time, so no two solves can be compared; "
                "seed its random numbers, for instance from the data file"
            )
        return {name: found[name] for name in names}

    def _keep(self, outcomes: list[tuple[str, Checked]]) -> None:
        with suppress(OSError):  # the run will say so, when it has to write
            self._log.parent.mkdir(parents=True, exist_ok=True)
            with self._log.open("a") as file:
                file.writelines(f"\n{json.dumps(outcome)}" for outcome in outcomes)


def _all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_processes(
    function: Callable[[Name], Outcome], names: list[Name], cores: int
) -> Iterator[tuple[Name, Outcome | None]]:
    """One for each name, so that a crash, which gives None, is put down to the right file."""
    context, waiting = multiprocessing.get_context("fork"), names[::-1]
    running: dict[Any, Any] = {}
    parent = os.getpid()

    def work(name: Name, sink: Any) -> None:
        end_with(parent)
        with suppress(KeyboardInterrupt):
            sink.send(function(name))

    while waiting or running:
        while waiting and len(running) < cores:
            (source, sink), name = context.Pipe(duplex=False), waiting.pop()
            running[source] = name, context.Process(target=work, args=(name, sink))
            running[source][1].start()
            sink.close()
        ready: list[Any] = wait(list(running))
        for source in ready:
            (name, process), outcome = running.pop(source), None
            with source, suppress(EOFError):
                outcome = source.recv()
            process.join()
            yield name, outcome


_MAX_NAMED = 10


@dataclass
class Survey:
    identities: dict[Name, str] = field(default_factory=dict)
    """Each model's SHA-256, in the order that splits them."""
    checked: dict[str, Checked] = field(default_factory=dict)
    """By SHA-256."""
    skipped: dict[str, str | None] = field(default_factory=dict)
    unreadable: dict[Name, str] = field(default_factory=dict)
    copies: dict[Name, Name] = field(default_factory=dict)
    """Each with the model that stands for it."""

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Survey":
        checked = {sha: as_checked(fields) for sha, fields in saved["checked"].items()}
        return cls(**{**saved, "checked": checked})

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
