"""What an experiment needs solved, and how much of that is on disk already."""

import math
import os
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

from branchtune._config import Experiment
from branchtune._errors import BranchtuneError
from branchtune._instances import Files, Name
from branchtune._planning.tasks import Task, tasks_of
from branchtune._scip import check_model
from branchtune._store.digests import code_digest, digest
from branchtune._store.format import NewerFormatError, read_versioned
from branchtune._store.shards import read_shard

MAX_ROWS = 100_000_000
MAX_JOBS = 250


class Plan:
    def __init__(self, experiment: Experiment, results: Path) -> None:
        self.experiment = experiment
        self.folder = results / experiment.name

    @cached_property
    def identities(self) -> dict[Name, str]:
        experiment, family = self.experiment, self.experiment.instances
        identities = family.identities(experiment.seed, experiment.samples)
        rows = len(identities) * experiment.repeats * self.points
        if rows > MAX_ROWS:
            raise BranchtuneError(
                f"samples, repeats and step give {rows:,} rows, over the limit of {MAX_ROWS:,}"
            )
        return identities

    @property
    def points(self) -> int:
        return sum(sweep.size for sweep in self.experiment.sweeps_or_fixed)

    @property
    def skipped_files(self) -> list[str]:
        family = self.experiment.instances
        return list(family.skipped()) if isinstance(family, Files) else []

    @cached_property
    def tasks(self) -> list[Task]:
        return tasks_of(self.experiment, self.identities)

    @cached_property
    def pending(self) -> set[Task]:
        return {task for task in self.tasks if read_shard(self.folder, task.key) is None}

    @cached_property
    def jobs(self) -> list[list[Task]]:
        """They do not depend on what is pending, as a cluster job finds its own by number."""
        groups = groupby(self.tasks, key=lambda task: (task.instance, task.repeat))
        units = [list(tasks) for _, tasks in groups]
        # A generated instance takes seconds, so start-up and balance weigh alike. A user's model,
        # or a grid without reuse, may take hours.
        quick = self.experiment.reuse and not isinstance(self.experiment.instances, Files)
        size = math.ceil(max(len(units) / MAX_JOBS, math.sqrt(len(units)) if quick else 1))
        return [
            [task for unit in units[start : start + size] for task in unit]
            for start in range(0, len(units), size)
        ]

    @property
    def pending_jobs(self) -> list[int]:
        return [n for n, job in enumerate(self.jobs) if not self.pending.isdisjoint(job)]

    @cached_property
    def fingerprint(self) -> str:
        """Changes whenever the tables would."""
        tasks = [(task.instance, task.key) for task in self.tasks]
        return digest(tasks, self.experiment.model_dump(), code_digest("_tables"))

    def manifest(self) -> dict[str, Any]:
        """The manifest on disk, or nothing where it is missing or damaged."""
        try:
            return read_versioned(self.folder / "manifest.json")
        except NewerFormatError:
            raise
        except BranchtuneError:
            return {}

    def is_current(self) -> bool:
        """Whether the tables on disk are this plan's, and whole."""
        exact = any(sweep.step == "exact" for sweep in self.experiment.sweeps)
        tables = {*self.folder.glob("*.parquet"), *[self.folder / "pieces.parquet"] * exact}
        return (
            self.manifest().get("fingerprint") == self.fingerprint
            and not self.pending
            and all(map(_ends_like_parquet, tables))
        )

    def check(self) -> None:
        """Refuses results of a newer format, and names the models that cannot be read."""
        self.manifest()
        family, failures = self.experiment.instances, []
        unsolved = sorted({task.instance for task in self.pending})
        if isinstance(family, Files):
            for name in unsolved:
                try:
                    check_model(family.problem(name, {}))
                except BranchtuneError as error:
                    failures.append(str(error))
        if failures:
            more = [f"and {len(failures) - 10} more"] * (len(failures) > 10)
            raise BranchtuneError("\n  ".join([*failures[:10], *more]))


def _ends_like_parquet(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            file.seek(-4, os.SEEK_END)
            return file.read() == b"PAR1"
    except OSError:
        return False
