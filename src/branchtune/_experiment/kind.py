"""What a study needs to know of each kind of experiment, to run it and to speak of it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from branchtune._experiment.folder import Jobs, manifest_in
from branchtune._experiment.plan import Plan


class Status(NamedTuple):
    """How far a run has come, for the progress line."""

    share: float
    text: str
    notices: Sequence[str] = ()
    """Lines that the terminal keeps. Each is shown once."""


class Watcher(Protocol):
    """Follows the experiments of one kind while they run."""

    def status(self, elapsed: float) -> Status | None:
        """The progress that the stored results show, or None if there is nothing to solve."""


class Kind(NamedTuple):
    """A kind of experiment: its plan, its jobs, and what the terminal says of it."""

    plan: type[Plan]
    job_count: Callable[[Any, int, bool], int]
    """The jobs of a plan for so many slots, which are cores if they are local."""
    announce: Callable[[Any], list[str]]
    watch: Callable[[list[Any]], Watcher]
    """Follows some plans while their jobs run."""
    conclude: Callable[[Any, Any], list[str]]

    def jobs(self, plan: Plan, slots: int, are_local: bool) -> Jobs:
        """How many Snakemake jobs to split a plan into, given `slots` cores or cluster jobs.

        A finished experiment keeps the number that it ran with.
        """
        finished = manifest_in(plan.folder).get("solving_key")
        if finished == plan.earlier.solving_key == plan.solving_key and plan.earlier.jobs.number:
            return plan.earlier.jobs
        return Jobs(self.job_count(plan, slots, are_local), are_local)
