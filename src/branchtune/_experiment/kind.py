"""What a job offers the study."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from branchtune._experiment.config import Experiment
from branchtune._experiment.plan import Plan


class Status(NamedTuple):
    share: float
    """Of the work, done."""
    text: str
    notices: Sequence[str] = ()
    """Lines that the terminal keeps. Each is shown once."""


class Watcher(Protocol):
    def status(self, elapsed: float) -> Status | None:
        """From the results that have arrived. None where there is nothing to solve."""


class Kind(NamedTuple):
    experiment: type[Experiment]
    plan: type[Plan]
    announce: Callable[[Any], list[str]]
    """What a plan is about to do."""
    watch: Callable[[list[Any]], Watcher]
    """Follows some plans while their jobs run."""
    conclude: Callable[[Any, Any], list[str]]
    """What a plan's tuned.json says, with the main point first."""
