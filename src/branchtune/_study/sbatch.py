"""Makes `sbatch` wait while the cluster takes no more jobs, and keeps what it says.

Snakemake counts a refused submission as a failed job, and spends its retries within a second. It
has no option for that, so a run puts a script named `sbatch` first on its PATH, which runs this
module around the real one.
"""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from branchtune._common.job import FAILED
from branchtune._store.files import write_text, writing

_TEMPORARY = re.compile(
    r"(Max|Grp)Submit|temporarily (unable|unavailable)|Unable to contact slurm controller"
)
"""The refusals that end by themselves: a limit on submitted jobs, or a controller that is busy."""
_WAITING = "Waiting until the cluster takes another job. "
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 30.0


class Submissions:
    """The calls of `sbatch` in the run that holds a results folder."""

    def __init__(self, results: Path) -> None:
        self._results = results.absolute()
        self._script = self._results / ".bin" / "sbatch"
        self._stopped = self._results / ".bin" / "stopped"
        self._log = self._results / "logs" / "sbatch.log"

    def wrap_sbatch(self) -> None:
        """Sends this process's later calls of `sbatch` through `submit`, if SLURM is installed."""
        own = str(self._script.parent)
        folders = [folder for folder in os.get_exec_path() if folder != own]
        sbatch = shutil.which("sbatch", path=os.pathsep.join(folders))
        with writing(self._results):
            self._stopped.unlink(missing_ok=True)
            self._log.unlink(missing_ok=True)
        if sbatch is None:
            return
        command = [sys.executable, "-m", __name__, str(self._results), str(os.getpid()), sbatch]
        write_text(self._script, f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
        with suppress(OSError):  # on a file system without modes, the real one may be found
            self._script.chmod(0o755)
        os.environ["PATH"] = os.pathsep.join([own, *folders])

    def stop(self) -> None:
        """Makes the `sbatch` wrapper refuse further jobs, which an interrupted Snakemake
        submits."""
        with suppress(OSError):  # SLURM is not installed
            self._stopped.touch()

    def notices(self) -> list[str]:
        """What `sbatch` said of the jobs that have had to wait."""
        try:
            lines = self._log.read_text(encoding="utf-8").splitlines()
        except OSError:
            return []
        return [line for line in lines if line.startswith(_WAITING)]

    def submit(self, command: Sequence[str], run_pid: int) -> int:
        """Runs `sbatch` until it takes the job or refuses it for good, and returns its status."""
        script = sys.stdin.read() if "/dev/stdin" in command else None
        pause = _FIRST_PAUSE
        while psutil.pid_exists(run_pid) and not self._stopped.exists():
            done = subprocess.run(
                command, input=script, stderr=subprocess.PIPE, text=True, errors="replace"
            )
            said = " ".join(done.stderr.split())
            if done.returncode == 0 or not _TEMPORARY.search(said):
                if done.returncode:
                    self._note(f"{FAILED}the cluster refused a job. {said}")
                sys.stderr.write(done.stderr)
                return done.returncode
            if pause == _FIRST_PAUSE:
                self._note(f"{_WAITING}{said}")
            time.sleep(pause)
            pause = min(1.5 * pause, _LONGEST_PAUSE)
        print("the run was stopped", file=sys.stderr)
        return 1

    def _note(self, line: str) -> None:
        """Appends a line to sbatch.log."""
        with suppress(OSError), self._log.open("a", encoding="utf-8") as file:
            print(line, file=file)


if __name__ == "__main__":
    results, run_pid, *command = sys.argv[1:]
    submissions = Submissions(Path(results))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        sys.exit(submissions.submit(command, int(run_pid)))
    except KeyboardInterrupt:  # under plain `snakemake`, nothing else hears of Ctrl-C
        submissions.stop()
        sys.exit(1)
