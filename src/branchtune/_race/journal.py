"""A race's history on disk: its trials, and what it has decided."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, ClassVar

from branchtune._compare.journal import Journal
from branchtune._compare.trials import Trial
from branchtune._race.search.history import FailedLooks, Finalist, History, Leader


class RaceJournal(Journal):
    events: ClassVar[Mapping[str, Any]] = {
        kind.__name__: kind for kind in (Trial, Leader, Finalist, FailedLooks)
    }


def read_history(copies: Iterable[Path]) -> History:
    """The history in the copies of a journal that its workers wrote when they ended."""
    return History(RaceJournal.read(copies))
