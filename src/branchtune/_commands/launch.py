"""Runs a study through Snakemake."""

import argparse
import io
import json
import re
import signal
import sys
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stderr
from pathlib import Path
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._common.processes import signal_descendants
from branchtune._store.files import write_text
from branchtune._store.keys import digest
from branchtune._study.config import WORKFLOW
from branchtune._study.study import Study, require_fork
from branchtune._study.terminal import Terminal

_NOT_A_RUN = re.compile(
    r"^(list|delete|cleanup_[ms]|conda_cleanup_envs|container_cleanup|generate|export|print_comp)"
    r"|(summary|graph|dag|lint|archive|unlock|containerize|envs_only)$|^report(er)?$"
)
_ASKS_FOR_OUTPUT = ("verbose", "printshellcmds", "debug_dag", "debug", "edit_notebook")
"""The options with which a user wants to see what Snakemake prints during a run."""


class Snakemake:
    """Runs in this process, so that signals reach it and nothing can outlive it."""

    def __init__(self, arguments: Sequence[str], profile: str | None, is_shown: bool) -> None:
        require_fork()
        from snakemake import cli  # which is slow, and not every command needs it

        # The study's own lock, unlike Snakemake's, ends with the process.
        command = ["--snakefile", str(WORKFLOW / "Snakefile"), "--nolock", "--rerun-incomplete"]
        if profile in ("slurm", "profiles/slurm") and not Path(profile).exists():
            profile = str(WORKFLOW / "profiles" / "slurm")
        if profile:
            command += ["--profile", profile]
        elif not any(word.startswith(("-c", "--cores", "-j", "--jobs")) for word in arguments):
            command += ["--cores=all"]
        if Path("default").exists():  # which Snakemake would take for the workflow's profile
            command += ["--workflow-profile", str(WORKFLOW / "profiles/default/config.yaml")]
        sys.argv = ["snakemake", *command, *arguments]
        try:
            with redirect_stderr(io.StringIO()) as said:  # it announces each profile
                self._parser, self.options = cli.parse_args(sys.argv[1:])
        except SystemExit:
            raise BranchtuneError(said.getvalue().rpartition("error: ")[2].strip()) from None
        self._cli, self.terminal, self._interrupted = cli, Terminal(), False
        asked = any(getattr(self.options, name, None) for name in _ASKS_FOR_OUTPUT)
        self._is_shown = is_shown or asked

    def overrides(self, entries: Sequence[str]) -> dict[str, Any]:
        """The config keys that `KEY=VALUE` entries set, on top of those of a profile."""
        try:
            return dict(self._cli.parse_config([*(self.options.config or []), *entries]))
        except Exception as error:  # Snakemake has several kinds for this
            raise BranchtuneError(f"--config: {error}") from None

    def check(self, study: Study) -> None:
        """Gives the study the cores and targets of Snakemake's options, and raises for any mistake
        that can be found without solving."""
        options = self.options
        is_local = options.executor in (None, "local", "dryrun", "touch")
        slots = (options.cores or options.jobs) if is_local else options.jobs
        if any(plan.cores is None for plan in study.plans.values()):
            study.use_cores(slots or 1)
        study.keep_only(options.targets)
        study.check()

    def run(self, study: Study) -> int:
        """Runs a study through Snakemake, and returns the exit status."""
        options, terminal = self.options, self.terminal
        options.config, options.configfile = None, [_hand_over(study)]
        options.targets = [file for word in options.targets for file in _targets(word, study)]
        if _only_looks(options):
            return int(not self._call())
        self.check(study)
        options.forcerun = {*(options.forcerun or ()), *map(str, study.unnoticed_changes())}
        with nullcontext() if self._is_shown else terminal.diverted():
            if options.dryrun:
                study.announce()
            else:
                study.begin()
            self._notice_signals(study)
            succeeded = self._call()
        if not options.dryrun:
            study.end("interrupted" if self._interrupted else "done" if succeeded else "failed")
        elif not self._is_shown:
            hint = "That was a dry run. --show-snakemake lists its jobs."
            terminal.say(hint if succeeded else terminal.last_hidden())
        return 130 if self._interrupted else int(not succeeded)

    def _call(self) -> bool:
        """Runs Snakemake in this process, and returns whether it succeeded."""
        try:
            return bool(self._cli.args_to_api(self.options, self._parser))
        except KeyboardInterrupt:
            return False
        except Exception as error:
            self._cli.print_exception(error)
            return False

    def _notice_signals(self, study: Study) -> None:
        """Installs handlers so that Ctrl-C and SIGTERM end the local jobs, after which Snakemake
        cancels those on a cluster."""

        def stop(*_: Any) -> None:
            if not self._interrupted:
                self._interrupted = True
                study.submissions.stop()
                signal_descendants(signal.SIGTERM)
            raise KeyboardInterrupt

        signal.signal(signal.SIGINT, stop)  # also where it was ignored, as in a background job
        signal.signal(signal.SIGTERM, stop)  # the Snakefile's `onstart` sets it once more


def _targets(word: str, study: Study) -> list[str]:
    """The Snakemake targets for a command-line word: an experiment's output files, or else the path
    or rule name itself."""
    if word in study.plans:
        return study.files_of(word)
    files = [WORKFLOW / "Snakefile", *WORKFLOW.glob("workflow/rules/*.smk")]
    is_rule = any(f"rule {word}:" in path.read_text() for path in files)
    return [word] if is_rule or "/" in word else study.files_of(word)


def _hand_over(study: Study) -> Path:
    """Writes the validated config to a file for the jobs, and returns its path, so that edits to
    the user's config do not reach queued jobs."""
    config = study.config.model_dump(mode="json", include={"experiments", "comparisons"})
    path = Path(".snakemake", "branchtune", f"{digest(config)}.json").absolute()
    write_text(path, json.dumps({**config, "from_the_command": True}))
    return path


def _only_looks(parsed: argparse.Namespace) -> bool:
    """Whether Snakemake was asked for something other than a run, such as --summary or --dag."""
    return any(value and _NOT_A_RUN.search(name) for name, value in vars(parsed).items())
