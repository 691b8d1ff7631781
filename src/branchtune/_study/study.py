"""A study: every experiment of a config, in one results folder."""

import json
import math
import re
import shutil
import time
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import IO

from branchtune._common.errors import BranchtuneError
from branchtune._experiment.logs import DONE, STARTING
from branchtune._experiment.plan import Plan
from branchtune._models import Files
from branchtune._store.atomic import UNFINISHED, write_json
from branchtune._store.format import read_versioned
from branchtune._study.announce import plan_lines
from branchtune._study.config import Config
from branchtune._study.job import FAILED
from branchtune._study.kinds import kind_of, make_plan, saved_plan
from branchtune._study.terminal import Terminal
from branchtune._sweep.wording.claims import claim_lines

RESULTS = Path("results")

_SLOW_TO_CHECK = 50e6
_SAVED = ".study.json"
_EVENT = re.compile(rf"^(?:{FAILED}|{STARTING}|{DONE}).*(?:\n  (?!done: ).*)*", re.MULTILINE)


def require_locks() -> ModuleType:
    try:
        import fcntl
    except ImportError:
        raise BranchtuneError(
            "Running a study needs Linux or macOS; on Windows, use WSL."
        ) from None
    return fcntl


class Study:
    def __init__(
        self,
        plans: Mapping[str, Plan],
        comparisons: Mapping[str, list[str]],
        terminal: Terminal,
        results: Path,
    ) -> None:
        self.plans, self.comparisons, self.results = plans, comparisons, results
        self._terminal = terminal
        self._start = time.time()
        self._lock: IO[str] | None = None

    @classmethod
    def of(cls, config: Config, terminal: Terminal, results: Path = RESULTS) -> "Study":
        plans = {each.name: make_plan(each, results) for each in config.experiments}
        return cls(
            plans, {each.name: each.experiments for each in config.comparisons}, terminal, results
        )

    @classmethod
    def saved(cls, results: Path, terminal: Terminal) -> "Study":
        """As the run planned it, for its jobs on a cluster."""
        names, comparisons = json.loads((results / _SAVED).read_bytes())
        return cls(
            {name: saved_plan(results / name) for name in names}, comparisons, terminal, results
        )

    def check(self, cores: int | None = None) -> None:
        """Finds every mistake that can be found before solving."""
        for name, plan in self.plans.items():
            try:
                if isinstance(files := plan.experiment.instances, Files):
                    size = sum(
                        path.stat().st_size for path in files.models.values() if path.exists()
                    )
                    if size > _SLOW_TO_CHECK:
                        self._terminal.say(f"{name}: checking {size / 1e6:,.0f} MB of models.")
                plan.check(cores)
            except BranchtuneError as error:
                raise BranchtuneError(f"experiments[{name}]: {error}") from None

    def lock(self) -> None:
        """Holds the results folder until this process ends, however it ends."""
        fcntl = require_locks()
        if self._lock:
            return
        self.results.mkdir(parents=True, exist_ok=True)
        self._lock = (self.results / ".lock").open("a")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BranchtuneError(
                f"another run is still alive in {Path.cwd()}; wait for it or stop it"
            ) from None
        except OSError as error:  # some cluster file systems have no locks
            self._terminal.say(
                f"Cannot lock {self.results} ({error.strerror}); a second run would go unnoticed."
            )

    def prepare(self) -> None:
        """Takes the folder, clears what a killed run left, and saves the plans for the jobs."""
        self.lock()
        for pattern in ("", "*/", "*/shards/"):
            for unfinished in self.results.glob(f"{pattern}{UNFINISHED}*"):
                unfinished.unlink(missing_ok=True)
        for plan in self.plans.values():
            shutil.rmtree(plan.folder / "jobs", ignore_errors=True)
            plan.save()
        write_json(self.results / _SAVED, [list(self.plans), self.comparisons])
        (self.results / "logs").mkdir(exist_ok=True)
        self._terminal.log = self.results / "logs" / "snakemake.log"

    def announce(self) -> None:
        self._terminal.say(*(line for plan in self.plans.values() for line in plan_lines(plan)))

    def conclude(self) -> None:
        self._terminal.say("")
        for name, plan in self.plans.items():
            path = plan.folder / "tuned.json"
            tuned = read_versioned(path) if path.exists() else {}
            # A run for named targets may leave an earlier config's answer behind.
            if tuned.get("fingerprint") == plan.fingerprint:
                first, *rest = kind_of(plan.experiment).conclude(plan, tuned)
                self._terminal.answer(f"{name}: {first}", *rest)
        report = self.results / "report.html"
        answers = [plan.folder / "tuned.json" for plan in self.plans.values()]
        if all(path.exists() and _age(report) <= _age(path) for path in answers):
            if claims := claim_lines(read_versioned(self.results / "claims.json")):
                self._terminal.answer("The paper's claims, on these samples:", *claims)
            self._terminal.answer(f"Report: {report}. Tables and figures: {self.results}")

    def causes_of_failure(self) -> list[str]:
        """From the jobs' logs. A crash leaves a solve that began and never ended."""
        causes: dict[str, str] = {}
        for log in sorted((self.results / "logs").rglob("*.log")):
            if log.stat().st_mtime >= self._start and log != self._terminal.log:
                [*_, last] = _EVENT.findall(log.read_text(errors="replace")) or [""]
                if last.startswith(FAILED):
                    first, *more = last.split("\n")  # one traceback is enough
                    causes.setdefault(first, "\n".join([f"{first} (see {log})", *more]))
                elif last.startswith(STARTING):
                    last = last.partition("\n")[0]
                    causes[last] = f"{FAILED}the job crashed or was killed while {last} (see {log})"
        # A job that could not write its log has said why on its own standard error.
        unlogged = [line.rstrip() for line in self._terminal.hidden if line.startswith(FAILED)]
        return [*(line for line in dict.fromkeys(unlogged) if line not in causes), *causes.values()]


def _age(path: Path) -> float:
    return -path.stat().st_mtime if path.exists() else math.inf
