"""A study as the Snakefile sees it.

While Snakemake parses a Snakefile it has not yet decided what to do: run it, list it or report on
it. So nothing is locked, written or announced until it asks for a rule's inputs. That also works
in a module, whose `onstart` is never called.
"""

import atexit
import os
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._experiment.plan import Plan
from branchtune._study.job import FAILED
from branchtune._study.load import load_config
from branchtune._study.progress import Progress
from branchtune._study.study import RESULTS, Study
from branchtune._study.terminal import Terminal

_PACKAGE = Path(__file__).parents[1]
WORKFLOW = _PACKAGE / "_workflow" if (_PACKAGE / "_workflow").is_dir() else _PACKAGE.parents[1]
"""Where the Snakefile is: in the wheel, or else in the checkout."""


@dataclass
class Handover:
    """From the `branchtune` command to the Snakefile, and back."""

    terminal: Terminal = field(default_factory=Terminal)
    files: Sequence[Path] = ()
    """Snakemake itself would fail on UTF-16, and give a traceback for broken YAML."""
    study: Study | None = None
    """One that is checked already."""
    session: "Session | None" = None


HANDOVER: ContextVar[Handover] = ContextVar("handover")
"""The package's only global state. Snakemake executes the Snakefile in the command's process, but
passes it nothing except a config of plain values. It is not set where users run `snakemake`."""


@contextmanager
def _briefly(terminal: Terminal) -> Iterator[None]:
    try:
        yield
    except (BranchtuneError, OSError) as error:
        terminal.say(f"{FAILED}{error}")
        os._exit(2)  # Snakemake would wrap any exception, even SystemExit, in a traceback
    except KeyboardInterrupt:
        terminal.say("Interrupted.")
        os._exit(130)


class Session:
    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        handover = HANDOVER.get(Handover())
        self._workflow, self._terminal = workflow, handover.terminal
        self._begun = self.interrupted = self.failed = False
        self._progress: Progress | None = None
        self._stamp: list[str] = []
        results = Path(workflow.modifier.path_modifier.prefix or "", RESULTS)
        with _briefly(self._terminal):
            if not workflow.is_main_process:
                self.study = Study.saved(results, self._terminal)
                return
            # As a module, the config.yaml at hand is the other workflow's.
            is_own = workflow.modifier.is_main_snakefile() and Path("config.yaml").exists()
            files = [WORKFLOW / "config.yaml", *[Path("config.yaml")] * is_own, *handover.files]
            self.study = handover.study or Study.of(
                load_config(files, config), self._terminal, results
            )
            if not handover.study:
                self.study.check(workflow.resource_settings.cores)
        handover.session = self
        if threading.current_thread() is threading.main_thread():
            self._notice_ctrl_c()

    def plan(self, name: str) -> Any:
        if self._workflow.is_main_process and not self._begun:
            self._begun = True
            with _briefly(self._terminal):
                self._begin()
        return self.study.plans[name]

    def reason_to_redo(self, name: str) -> list[str]:
        """A new file, as an input for the tables of an experiment that is out of date or
        damaged. Snakemake's own records would not do: they stay behind when `results` moves."""
        plan: Plan = self.plan(name)
        return self._stamp if self._stamp and not plan.is_current() else []

    def _begin(self) -> None:
        workflow, study = self._workflow, self.study
        resources = workflow.resource_settings
        is_local = workflow.execution_settings is None or workflow.local_exec
        for plan in study.plans.values():
            plan.cores = (resources.cores if is_local else resources.nodes) or 1
        runs = workflow.execution_settings is not None and not workflow.dryrun
        if runs:
            study.prepare()
        if workflow.execution_settings is not None:  # and not --summary, --report or the like
            # A cluster's jobs never look at it, so it need not be on a shared file system.
            handle, stamp = tempfile.mkstemp(prefix="branchtune-")
            os.close(handle)
            atexit.register(Path(stamp).unlink, missing_ok=True)
            self._stamp = [stamp]
            study.announce()
        if runs:
            self._progress = Progress(study.plans.values())
            self._progress.follow(self._terminal.err)
            atexit.register(self.end)  # Snakemake calls no handler when there is nothing to do

    def _notice_ctrl_c(self) -> None:
        def notice(*arguments: Any) -> None:
            self.interrupted = True
            signal.default_int_handler(*arguments)

        # Also where it was ignored, as in the background of a script: it still ends our jobs.
        if signal.getsignal(signal.SIGINT) in (signal.default_int_handler, signal.SIG_IGN):
            signal.signal(signal.SIGINT, notice)

    @property
    def is_running(self) -> bool:
        return self._progress is not None

    def end(self) -> None:
        """Says how the run went, once."""
        if self._progress is None:
            return
        self._progress.stop()
        self._progress = None
        say, hidden = self._terminal.say, self._terminal.last_hidden()
        if self.interrupted:
            say("Interrupted. Finished work is kept: run again to go on from there.")
        elif self.failed:
            say(*self.study.causes_of_failure()[:5] or [hidden])
            log = f" Snakemake's output is in {self._terminal.log}." * bool(hidden)
            say(f"Finished work is kept. Run again to go on from there.{log}")
        else:
            self.study.conclude()
