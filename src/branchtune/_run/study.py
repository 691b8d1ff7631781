"""A study: every experiment of a config, in one results folder."""

import atexit
import fcntl
import os
import re
import shutil
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from branchtune._config import Config, load_config
from branchtune._errors import BranchtuneError
from branchtune._planning.plan import Plan
from branchtune._run.job import FAILED, RESULTS
from branchtune._run.progress import Progress
from branchtune._solving.sweep import STARTING
from branchtune._store.atomic import UNFINISHED
from branchtune._store.format import read_versioned
from branchtune._wording.sweep import answer

CONFIG_FILES = "_files"
"""The config key under which `branchtune run` hands over its config files, with their paths in
hexadecimal. Snakemake itself would fail on UTF-16 and give a traceback for broken YAML."""
STAMP = RESULTS / ".started"
_EVENT = re.compile(rf"^(?:{FAILED}|{STARTING}|  \d+ solves in ).*", re.MULTILINE)


def open_study(workflow: Any, overrides: Mapping[str, Any]) -> "Study":
    """The Snakefile's first step. Cluster jobs take it too, but only the process that the user
    started checks and prepares anything."""
    try:
        study = Study(find_config(Path(workflow.basedir, "config.yaml"), overrides))
        if workflow.is_main_process:
            study.check()
            if not workflow.output_settings.dryrun:
                study.lock()
                study.tidy()
                atexit.register(study.conclude_if_idle, workflow)
            if RESULTS.exists():
                STAMP.write_text(str(time.time()))  # Snakemake ignores a mere touch
            study.announce()
    except (BranchtuneError, OSError) as error:
        say(f"{FAILED}{error}")
        os._exit(2)  # Snakemake would wrap any exception, even SystemExit, in a traceback
    return study


def find_config(paper: Path, overrides: Mapping[str, Any]) -> Config:
    """The paper's config, then ./config.yaml, then whatever the command line says."""
    overrides = dict(overrides)
    own = [Path("config.yaml")] if Path("config.yaml").exists() else []
    named = [Path(os.fsdecode(bytes.fromhex(name))) for name in overrides.pop(CONFIG_FILES, [])]
    return load_config([paper, *own, *named], overrides)


def say(*lines: str) -> None:
    print(*lines, sep="\n", file=sys.stderr, flush=True)


class Study:
    def __init__(self, config: Config) -> None:
        self.plans = {each.name: Plan(each, RESULTS) for each in config.experiments}
        self.comparisons = {each.name: each.experiments for each in config.comparisons}
        self._start = time.time()
        self._idle = True

    def check(self) -> None:
        """Finds every mistake that can be found before solving."""
        for name, plan in self.plans.items():
            try:
                plan.check()
            except BranchtuneError as error:
                raise BranchtuneError(f"experiments[{name}]: {error}") from None

    def lock(self) -> None:
        """Holds the results folder until this process ends, however it ends."""
        RESULTS.mkdir(exist_ok=True)
        self._lock = (RESULTS / ".lock").open("a")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BranchtuneError(
                f"another run is still alive in {Path.cwd()}; wait for it or stop it"
            ) from None
        except OSError as error:  # some cluster file systems have no locks
            say(f"Cannot lock {RESULTS} ({error.strerror}), so a second run would go unnoticed.")

    def tidy(self) -> None:
        """Clears what a killed run left."""
        for pattern in ("", "*/", "*/shards/"):
            for draft in RESULTS.glob(f"{pattern}{UNFINISHED}*"):
                draft.unlink(missing_ok=True)
        for plan in self.plans.values():
            shutil.rmtree(plan.folder / "jobs", ignore_errors=True)

    def reason_to_redo(self, name: str) -> list[str]:
        """A new file, as an input for the first rule of an experiment that is out of date or
        damaged. Snakemake's own records would not do: they stay behind when `results` moves."""
        return [str(STAMP)] if STAMP.exists() and not self.plans[name].is_current() else []

    def announce(self) -> None:
        for name, plan in self.plans.items():
            untouched = sum(task.baseline for task in plan.pending)
            grid = (len(plan.pending) - untouched) * plan.points
            experiment = plan.experiment
            shares = experiment.reuse and plan.points > 1 and experiment.cuts.candidates != "scip"
            planned = f"{grid:,} grid points (which share solves)" if shares else f"{grid:,} solves"
            stored = len(plan.tasks) - len(plan.pending)
            parts = [f"{name}: {len(plan.identities):,} instances."]
            if plan.pending:
                parts.append(f"Planned: {planned}, and {untouched:,} solves by untouched SCIP.")
            if stored:
                parts.append(f"{stored:,} of {len(plan.tasks):,} tasks are done already.")
            say(" ".join(parts))
            if files := plan.skipped_files:
                more = f" and {len(files) - 20} more (see the report)" * (len(files) > 20)
                say(f"  Skipped, as they are no MPS or LP files: {', '.join(files[:20])}{more}")

    def follow(self) -> None:
        self._idle = False
        Progress(self.plans.values()).follow()

    def conclude_if_idle(self, workflow: Any) -> None:
        """Snakemake calls no handler when there is nothing to do."""
        was_a_run = workflow.execution_settings is not None  # and not --dag or the like
        if was_a_run and self._idle and all(plan.is_current() for plan in self.plans.values()):
            self.conclude()

    def conclude(self) -> None:
        for name, plan in self.plans.items():
            path = plan.folder / "tuned.json"
            tuned = read_versioned(path) if path.exists() else {}
            # A run for named targets may leave an earlier config's answer behind.
            if tuned.get("fingerprint") == plan.fingerprint:
                first, *rest = answer(tuned)
                files = ", ".join(map(str, sorted(plan.folder.glob("tuned.*"))))
                print(f"\n{name}: {first}", *rest, f"Setting and evidence: {files}", sep="\n  ")
        print()
        for label, output in {"Tables": "", "Figures": "figures", "Report": "report.html"}.items():
            if (RESULTS / output).exists():
                print(f"{label}: {RESULTS / output}", flush=True)

    def explain_failure(self) -> None:
        """Why jobs failed, from their logs. A crash leaves a task that began and never ended."""
        for log in sorted((RESULTS / "logs").rglob("*.log")):
            if log.stat().st_mtime >= self._start:
                events = _EVENT.findall(log.read_text(errors="replace")) or [""]
                if events[-1].startswith(FAILED):
                    say(f"{events[-1]} (see {log})")
                elif events[-1].startswith(STARTING):
                    say(f"{FAILED}the job crashed or was killed while {events[-1]} (see {log})")
        say("Finished work is kept. Run again to go on from there.")
