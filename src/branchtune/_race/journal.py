"""A race's history on disk: its trials, and what it has decided."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, ClassVar

from branchtune._compare.journal import Journal
from branchtune._compare.trials import Trial
from branchtune._race.search.history import FailedTests, Finalist, History, Leader


class RaceJournal(Journal):
    """The stored events of one race."""

    events: ClassVar[Mapping[str, Any]] = {
        "Trial": Trial,
        "Leader": Leader,
        "Finalist": Finalist,
        "FailedLooks": FailedTests,
    }


def read_history(copies: Iterable[Path]) -> History:
    """Reads a tuning run's trials and decisions from the logs that its finished workers wrote."""
    return History(RaceJournal.read(copies))
