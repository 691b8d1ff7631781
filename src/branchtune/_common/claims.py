"""How workers share out work: each says what it does, and leaves alone what others have said."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

POLL_SECONDS = 0.05
PATIENCE_FACTOR = 3
"""Another worker is waited for up to this many times the seconds that it has claimed."""


class Claim(NamedTuple):
    """A worker's notice that it is doing a piece of work."""

    worker: int
    unit: str
    """Names the piece of work."""
    seconds: float
    """The CPU time that it may take, which the others leave of a budget."""
    details: Sequence[Any] = ()


class Board(Protocol):
    """Where one worker posts its claim, and reads those of the others."""

    def post(self, claim: Claim | None) -> None:
        """Publishes which piece of work this worker is doing, or withdraws that for None."""

    def read(self) -> list[Claim]:
        """The claims of the other live workers, each of which names the work that it is doing."""

    def now(self) -> float:
        """The time in seconds."""

    def pause(self, seconds: float) -> None:
        """Waits so many seconds."""


class Claims:
    """Keeps workers from doing the same work: posts which piece this worker is doing, and remembers
    in `others` which pieces the other workers were doing."""

    def __init__(self, board: Board, worker: int) -> None:
        self._board, self.worker = board, worker
        self.others: list[Claim] = []

    def read_others(self) -> list[Claim]:
        """Reads anew which pieces of work the other workers are doing, and returns their claims."""
        self.others = self._board.read()
        return self.others

    def is_taken(self, unit: str) -> bool:
        """Whether another worker had claimed this piece of work at the last reading."""
        return any(claim.unit == unit for claim in self.others)

    @property
    def reserved_seconds(self) -> float:
        """The CPU time that the other workers have reserved for the work that they are doing."""
        return sum(claim.seconds for claim in self.others)

    def announce(self, unit: str, seconds: float, details: Sequence[Any] = ()) -> None:
        """Tells the other workers that this one is doing the piece of work named `unit`, which may
        take `seconds`, without checking whether another has it."""
        self._board.post(Claim(self.worker, unit, seconds, details))

    def take(self, unit: str, seconds: float, details: Sequence[Any] = ()) -> bool:
        """Reserves the piece of work named `unit`, and returns False if another worker has it.

        Each posts its claim before it reads the others', so at least one of two steps back. The
        work may have been finished in the meantime, which the caller has to check.
        """
        self.announce(unit, seconds, details)
        self.read_others()
        if not self.is_taken(unit):
            return True
        self.release()
        self._board.pause(min(self.worker, 20) * POLL_SECONDS)  # if both did, one returns first
        return False

    def release(self) -> None:
        """Tells the other workers that this one is no longer doing any piece of work."""
        self._board.post(None)

    def wait(self) -> bool:
        """Waits until another worker finishes or starts a piece of work, and returns False if none
        does in time."""
        self.release()
        before = self.others
        # One that was killed on another machine never answers.
        longest = max((claim.seconds for claim in before), default=0)
        patience = self._board.now() + PATIENCE_FACTOR * longest
        while before and self.read_others() == before and self._board.now() < patience:
            self._board.pause(POLL_SECONDS)
        return self.others != before
