"""Trials on disk: a file for each worker, to which it adds a line for each one."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

from branchtune._compare.trials import Trial
from branchtune._rules.outcome import Outcome
from branchtune._store.files import Log, read_copies


class Journal:
    """The stored events of one experiment, which its workers share."""

    events: ClassVar[Mapping[str, Any]] = {"Trial": Trial}
    """The class of each kind of event, by its name on disk. A subclass may have more."""

    def __init__(self, folder: Path) -> None:
        self.log = Log(folder)

    def new_events(self) -> Iterator[Any]:
        """Yields the stored events, such as trials, that this object has not yet read or
        written."""
        return map(self._event, self.log.new_entries())

    def record(self, event: Any) -> None:
        """Appends an event, such as a trial, to the log file of its worker."""
        [name] = (name for name, kind in self.events.items() if isinstance(event, kind))
        fields = event._asdict()
        if isinstance(event, Trial):
            fields["result"] = event.result.as_json()
        self.log.add(event.worker, {"event": name, **fields})

    @classmethod
    def read(cls, copies: Iterable[Path]) -> Iterator[Any]:
        """Yields each event, such as a trial, from the copies of the log that finished workers
        wrote."""
        return map(cls._event, read_copies(copies))

    @classmethod
    def _event(cls, entry: dict[str, Any]) -> Any:
        """Converts a log entry to its event, such as a `Trial`, ignoring keys that the class
        lacks."""
        kind = cls.events[entry["event"]]
        fields = {key: entry[key] for key in kind._fields if key in entry}
        fields |= {key: tuple(value) for key, value in fields.items() if isinstance(value, list)}
        if "result" in fields:
            fields["result"] = Outcome.from_json(fields["result"])
        return kind(**fields)
