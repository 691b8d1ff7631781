"""How a job tells the terminal that a long solve is still getting on."""

import time
from contextlib import suppress
from pathlib import Path

from branchtune._store.files import modified
from branchtune._sweep.shards import Task

REPORT_EVERY = 5
"""The seconds between two reports. A solve that ends sooner makes none."""
_FOLDER = ".running"


class NodeReport:
    """Keeps the size of one solve's tree in a file."""

    def __init__(self, folder: Path, task: Task, earlier_solves: int) -> None:
        self._path = folder / _FOLDER / task.keys[0]
        self._solve = f"{task} of {folder.name} is in solve {earlier_solves + 1:,}"
        self._due = time.monotonic() + REPORT_EVERY

    def update(self, nodes: int) -> None:
        """Writes a long solve's count of nodes for the progress line, every so often."""
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + REPORT_EVERY
        with suppress(OSError):  # no solve should fail for its progress
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._path.write_text(f"{self._solve}, at {nodes:,} nodes", encoding="utf-8")


def end_report(folder: Path, task: Task) -> None:
    """Deletes the progress file of a finished task."""
    (folder / _FOLDER / task.keys[0]).unlink(missing_ok=True)


def long_solves(folder: Path) -> list[str]:
    """A line of progress for each long solve that is running in an experiment's folder.

    Older reports are ignored, as they are those of killed jobs.
    """
    reports = []
    for path in sorted((folder / _FOLDER).glob("*")):
        if time.time() - modified(path) < 3 * REPORT_EVERY:
            with suppress(FileNotFoundError):
                reports.append(path.read_text(encoding="utf-8"))
    return [report for report in reports if report]
