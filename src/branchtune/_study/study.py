"""A study: every experiment of a config, in one results folder."""

import os
import re
import shutil
import socket
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, Literal

from branchtune._common.errors import BranchtuneError, unknown
from branchtune._common.job import DONE, FAILED, STARTING
from branchtune._common.numbers import at_most
from branchtune._experiment.folder import is_damaged, last_plan, manifest_in
from branchtune._experiment.plan import Plan, is_current
from branchtune._models import Files
from branchtune._store import claims
from branchtune._store.files import UNFINISHED, modified, read_versioned, write_text, writing
from branchtune._store.locks import lock_file
from branchtune._study.config import Config, kind_of, make_plan
from branchtune._study.invocation import Invocation
from branchtune._study.migration import upgrade, upgraded_copy
from branchtune._study.sbatch import Submissions
from branchtune._study.terminal import Progress, Terminal
from branchtune._sweep.on_cplex import SUFFIX, named_for_cplex
from branchtune._sweep.paper import (
    agreement_text,
    far_off_on_scip,
    figure_number,
    reading_text,
)

RESULTS = Path("results")

_SLOW_TO_CHECK = 50e6
_OUTPUT = re.compile(
    r"(runs|baseline|scips_rule|instance_best|pieces|timings|trials|compared|summary|generalization|tuned)"
    r"\.(parquet|csv|tex|pdf|png|set|py)"
)
_OF_AN_ANSWER = (
    *("tuned.*", "rule.py", "learnt.json", "manifest.json"),
    *("instances.parquet", "trials.parquet", "compared.parquet"),
)
_EVENT = re.compile(rf"^(?:{FAILED}|{STARTING}|{DONE}).*(?:\n  (?!done: ).*)*", re.MULTILINE)


def require_fork() -> None:
    """Raises on a system that cannot fork, which every solve job needs."""
    if not hasattr(os, "fork"):
        raise BranchtuneError("Running a study needs Linux; on Windows, use WSL.")


class Study:
    """The user's side of a run: what is checked and said before it, during it and after it.

    The `branchtune` command drives it, and under plain `snakemake` the workflow's handlers do.
    """

    def __init__(self, config: Config, terminal: Terminal, results: Path = RESULTS) -> None:
        self.config, self.results = config, results
        obstacles = {experiment.name: experiment.obstacle() for experiment in config.experiments}
        self.left_out = {name: obstacle for name, obstacle in obstacles.items() if obstacle}
        """The experiments that cannot be solved here, each with the reason. The others go on."""
        self.plans = {
            experiment.name: make_plan(experiment, results)
            for experiment in config.experiments
            if experiment.name not in self.left_out
        }
        if not self.plans:
            raise BranchtuneError("\n".join(self._left_out_lines()))
        self.invocation = Invocation()
        self._terminal = terminal
        self._start = time.time()
        self.submissions = Submissions(results)
        self._lock: BinaryIO | None = None
        self._has_tried_to_lock = False
        self._progress: Progress | None = None

    @property
    def overlay(self) -> str:
        """The file stem of the figure of our curves over the published ones.

        It is `overlay`, unless the user's config has taken that name.
        """
        taken = {*self.plans, *(comparison.name for comparison in self.config.comparisons)}
        return "overlay of the paper" if "overlay" in taken else "overlay"

    @property
    def suffix(self) -> str:
        """The suffix for the names of the report and the claims: `_cplex` on CPLEX, else empty."""
        solvers = {dict(experiment).get("solver") for experiment in self.config.experiments}
        return SUFFIX if solvers == {"cplex"} else ""

    def _left_out_lines(self) -> list[str]:
        """A line for each experiment that this machine cannot run, with the reason."""
        return [f"{name}: {obstacle}" for name, obstacle in self.left_out.items()]

    def use_cores(self, cores: int) -> None:
        """Tells each plan how many cores the run has."""
        self.plans = {name: replace(plan, cores=cores) for name, plan in self.plans.items()}

    def files_of(self, name: str) -> list[str]:
        """Snakemake's targets for one experiment, by the name that it has in the config."""
        if name not in self.plans and self.suffix:
            name = named_for_cplex(name)
        if name in self.left_out:
            raise BranchtuneError(f"{name}: {self.left_out[name]}")
        if name not in self.plans:
            raise BranchtuneError(str(unknown("experiment", name, self.plans)))
        figures = [self.results / "figures" / f"{name}.{suffix}" for suffix in ("pdf", "png")]
        tables = [self.results / name / file for file in self.plans[name].experiment.files]
        return [str(path) for path in [*figures, *tables]]

    def keep_only(self, targets: Iterable[str]) -> None:
        """Restricts the study to the experiments that Snakemake's `targets` belong to.

        It keeps all if any target belongs to no experiment.
        """
        owners = [self.plans.keys() & {Path(t).parent.name, Path(t).stem} for t in targets]
        if owners and all(owners):
            self.plans = {n: plan for n, plan in self.plans.items() if any(n in o for o in owners)}
            self.left_out = {}

    def check(self) -> None:
        """Finds every mistake that can be found before solving."""
        for name, plan in self.plans.items():
            try:
                if isinstance(files := plan.experiment.instances, Files):
                    size = sum(
                        path.stat().st_size for path in files.models.values() if path.exists()
                    )
                    if size > _SLOW_TO_CHECK:
                        self._terminal.say(f"{name}: checking {size / 1e6:,.0f} MB of models.")
                plan.validate()
            except BranchtuneError as error:
                raise BranchtuneError(f"experiments[{name}]: {error}") from None

    def lock(self) -> None:
        """Locks the results folder until this process ends, or raises if another run holds it."""
        if self._has_tried_to_lock:
            return
        holder = self.results / ".holder"
        try:
            self._lock = lock_file(self.results / ".lock", wait=False)
        except BlockingIOError:
            process = holder.read_text() if holder.exists() else "it has just begun"
            raise BranchtuneError(
                f"another run is still alive in {Path.cwd()} ({process}); wait for it or stop it"
            ) from None
        except OSError as error:  # some cluster file systems have no locks
            self._terminal.say(
                f"Cannot lock {self.results} ({error.strerror}); a second run would go unnoticed."
            )
        write_text(holder, f"process {os.getpid()} on {socket.gethostname()}")
        self._has_tried_to_lock = True

    def unnoticed_changes(self) -> list[Path]:
        """The stale or damaged outputs that Snakemake has to be forced to make again.

        Snakemake's own records do not show damage, and they stay behind when `results` moves.
        """
        stale = []
        for plan in self.plans.values():
            if plan.earlier.solving_key != plan.solving_key or is_damaged(plan.folder):
                stale.append(plan.folder / "instances.parquet")
            elif not is_current(plan):
                stale.append(plan.folder / "manifest.json")
        return [path for path in stale if path.exists()]

    def begin(self) -> None:
        """Starts a run: locks and tidies the results folder, wraps `sbatch`, upgrades old results,
        prints the plans and starts the progress line."""
        self.lock()
        for pattern in ("", "*/", "*/shards/", "*/solves/"):
            for unfinished in self.results.glob(f"{pattern}{UNFINISHED}*"):
                unfinished.unlink(missing_ok=True)
        with writing(self.results / "logs"):
            (self.results / "logs").mkdir(exist_ok=True)
        self._terminal.log = self.results / "logs" / "snakemake.log"
        self.submissions.wrap_sbatch()
        upgrades = {name: upgrade(plan) for name, plan in self.plans.items()}
        for name, (plan, notices) in upgrades.items():
            self.plans[name] = plan
            shutil.rmtree(plan.folder / claims.FOLDER, ignore_errors=True)
            self._terminal.say(*plan_lines(plan), *(f"  {line}" for line in notices))
            self._keep_replaced_answer(plan)
        self._say_what_is_left_out()
        self._progress = Progress(self.plans.values(), self.submissions.notices)
        self._progress.follow(self._terminal.err)

    def _keep_replaced_answer(self, plan: Plan) -> None:
        """Copies a tuned setting or learnt rule to `replaced/` if this run will overwrite it.

        The setting may be in production.
        """
        answers = [plan.folder / "tuned.set", plan.folder / "rule.py"]
        answers = [path for path in answers if path.exists() and path.stat().st_size]
        if not answers or is_current(plan):
            return
        made = time.strftime("%Y-%m-%d_%H%M%S", time.localtime(modified(answers[0])))
        kept = plan.folder / "replaced" / made
        kept.mkdir(parents=True, exist_ok=True)
        for pattern in _OF_AN_ANSWER:
            for path in plan.folder.glob(pattern):
                shutil.copy2(path, kept)
        self._terminal.say(f"  The answer that this run replaces is kept in {kept}.")

    def end(self, outcome: Literal["done", "failed", "interrupted"]) -> None:
        """Stops the progress line, and prints the answers or why the run has ended early."""
        if self._progress:
            self._progress.stop()
        say, hidden = self._terminal.say, self._terminal.last_hidden()
        if outcome == "interrupted":
            say("Interrupted. Finished work is kept: run again to go on from there.")
        elif outcome == "failed":
            say(*self._causes_of_failure()[:5] or [hidden])
            log = f" Snakemake's output is in {self._terminal.log}." if hidden else ""
            say(f"Finished work is kept. Run again to go on from there.{log}")
        else:
            for plan in self.plans.values():
                _remove_leftovers(plan)
            self._conclude()

    def announce(self) -> None:
        """Says what a run would do, and writes nothing."""
        for plan in self.plans.values():
            self.announce_plan(plan)
        self._say_what_is_left_out()

    def announce_plan(self, plan: Plan) -> None:
        """Says what a run would do for one experiment, and writes nothing."""
        with upgraded_copy(plan) as (copy, notices):
            self._terminal.say(*plan_lines(copy), *(f"  {line}" for line in notices))

    def _say_what_is_left_out(self) -> None:
        for line in self._left_out_lines():
            self._terminal.say(line)

    def _conclude(self) -> None:
        """Prints each experiment's answer, and where the report is."""
        self._terminal.say("")
        for name, plan in self.plans.items():
            path = plan.folder / "tuned.json"
            tuned = read_versioned(path) if path.exists() else {}
            # A run for named targets may leave an earlier config's answer behind. A new one counts
            # whatever its fingerprint, which moves when a stray file appears among the models.
            is_new = modified(path) >= self._start
            if is_new or tuned.get("fingerprint") == plan.fingerprint:
                first, *rest = kind_of(plan.experiment).conclude(plan, tuned)
                if limits := tuned.get("stopped", {}).get("go_on"):
                    rest.append(f"To go on: {self.invocation.command(name, limits)}")
                self._terminal.answer(f"{name}: {first}", *rest)
        for line in self._left_out_lines():
            self._terminal.answer(line)
        report = self.results / f"report{self.suffix}.html"
        answers = [plan.folder / "tuned.json" for plan in self.plans.values()]
        if all(path.exists() and modified(report) >= modified(path) for path in answers):
            if any(figure_number(plan.experiment) for plan in self.plans.values()):
                self._compare_with_the_paper()
            self._terminal.answer(f"Report: {report}. Tables and figures: {self.results}")

    def _compare_with_the_paper(self) -> None:
        """Prints how well our curves agree with the published ones."""
        found = read_versioned(self.results / "agreement.json")
        heading = f"Against the published curves ({self.results / 'figures' / self.overlay}.pdf):"
        lines = [*map(agreement_text, found["figures"]), reading_text(found["departures"])]
        self._terminal.answer(heading, *lines, *far_off_on_scip(found["figures"]))

    def _causes_of_failure(self) -> list[str]:
        """The error messages in the logs of this run's jobs.

        A log whose last solve began and never ended is reported as a crash.
        """
        causes: dict[str, str] = {}
        logged = set[str]()
        for log in sorted((self.results / "logs").rglob("*.log")):
            if log.stat().st_mtime >= self._start and log != self._terminal.log:
                [*_, last] = _EVENT.findall(log.read_text(errors="replace")) or [""]
                if last.startswith(FAILED):
                    first, *more = last.split("\n")  # one traceback is enough
                    logged.add(first)
                    headline = f"{first.removesuffix(':')} (see {log})"
                    causes.setdefault("".join(more) or first, "\n".join([headline, *more]))
                elif last.startswith(STARTING):
                    last = last.partition("\n")[0]
                    causes[last] = f"{FAILED}the job crashed or was killed while {last} (see {log})"
        # A job that could not write its log has said why on its own standard error.
        unlogged = [line.rstrip() for line in self._terminal.hidden if line.startswith(FAILED)]
        return [*(line for line in dict.fromkeys(unlogged) if line not in logged), *causes.values()]


def _remove_leftovers(plan: Plan) -> None:
    """Deletes the outputs of an earlier config that this one does not have. Stored solves stay."""
    if manifest_in(plan.folder).get("solving_key") != plan.solving_key:
        return
    jobs = f"-of-{last_plan(plan.folder).jobs.number}"
    outputs = [path for path in plan.folder.iterdir() if _OUTPUT.fullmatch(path.name)]
    leftovers = [path for path in outputs if path.name not in plan.experiment.files]
    leftovers += [path for path in plan.folder.glob("solves/*") if not path.stem.endswith(jobs)]
    for path in leftovers:
        path.unlink()


_MAX_LISTED = 5


def plan_lines(plan: Plan) -> list[str]:
    """What the terminal says of an experiment before it runs: its work, and the files left out."""
    survey = plan.survey
    first, *rest = kind_of(plan.experiment).announce(plan)
    lines = [f"{plan.experiment.name}: {first}", *(f"  {line}" for line in rest)]
    lines += [f"  {line}" for line in [*plan.experiment.notices(), *_without_solutions(plan)]]
    if others := [name for name, why in survey.skipped.items() if not why]:
        lines.append(f"  Skipped, as they are no models: {', '.join(at_most(8, others))}")
    lines += _listed("Skipped {}: {}", {n: why for n, why in survey.skipped.items() if why})
    lines += _listed("Left out {1}", survey.unreadable, most=20)
    lines += _listed("{} is a copy of {}, and counts once", survey.copies)
    return lines + _listed("{}: {}", {n: "; ".join(notes) for n, notes in survey.notes.items()})


def _without_solutions(plan: Plan) -> Iterator[str]:
    """Yields a line for the models of each folder that lack a start or a known optimum."""
    for family in (plan.family, *plan.experiment.other_families().values()):
        try:
            yield from family.lacking() if isinstance(family, Files) else ()
        except BranchtuneError as error:  # which for the first folder has stopped the run
            yield f"{error}."


def _listed(form: str, entries: Mapping[Any, Any], most: int = _MAX_LISTED) -> list[str]:
    """Up to `most` indented lines, each of which is `form` filled with an entry's key and value."""
    lines = [f"  {form.format(*entry)}" for entry in entries.items()]
    return at_most(most, lines, "  and {} more like that, which the report lists")
