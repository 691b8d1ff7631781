"""The loop that every worker runs: it asks its experiment for work, claims it, and does it."""

import time
from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

from branchtune._common.claims import Claims

_BACK_OFF_SECONDS = 0.01


class Work(NamedTuple):
    """A piece of work that only one worker should do."""

    name: str
    """What other workers call the same piece."""
    seconds: float
    """The most CPU time that it may take, which the other workers leave of a budget."""
    run: Callable[[], object]
    is_needed: Callable[[], bool] = lambda: True
    """Asked once the piece is claimed, as another worker may have finished it just before."""
    details: Sequence[Any] = ()
    """What the claim tells the other workers."""


class NoWork(Enum):
    """Why an experiment has nothing for a worker."""

    WAIT = auto()
    """There may be more once another worker has finished its piece."""
    STOP = auto()


def run_worker(
    claims: Claims, refresh: Callable[[], object], next_work: Callable[[], Work | NoWork]
) -> None:
    """Does one piece of work after the other, until the experiment has none for this worker.

    `refresh` reads what the other workers have stored. `next_work` then chooses a piece that is not
    among `claims.others`.
    """
    while True:
        # Claims are read first, so that a piece which ends in between is seen in one of the two.
        claims.read_others()
        refresh()
        work = next_work()
        if isinstance(work, Work):
            _claim_and_run(work, claims, refresh)
        elif work is NoWork.STOP or not claims.wait():
            break
    claims.release()


def _claim_and_run(work: Work, claims: Claims, refresh: Callable[[], object]) -> None:
    """Reserves a piece of work and runs it, unless another worker has it or has done it."""
    if not claims.take(work.name, work.seconds, work.details):
        return
    refresh()
    if work.is_needed():
        work.run()
        return
    claims.release()
    # Two workers that stepped back for each other must not return at the same moment.
    time.sleep(_BACK_OFF_SECONDS * claims.worker)
