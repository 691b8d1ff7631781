"""Trials on disk: a file for each worker, to which it adds a line for each one."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

from branchtune._compare.trials import Trial
from branchtune._rules.outcome import Outcome
from branchtune._store.files import Log, read_copies


class Journal:
    """A subclass may keep other `events` beside the trials."""

    events: ClassVar[Mapping[str, Any]] = {"Trial": Trial}

    def __init__(self, folder: Path) -> None:
        self.log = Log(folder)

    def news(self) -> Iterator[Any]:
        """Yields the events that this object has neither read nor written yet."""
        return map(self._event, self.log.news())

    def record(self, event: Any) -> None:
        fields = event._asdict()
        if isinstance(event, Trial):
            fields["result"] = event.result.as_json()
        self.log.add(event.worker, {"event": type(event).__name__, **fields})

    @classmethod
    def read(cls, copies: Iterable[Path]) -> Iterator[Any]:
        """Yields the events in the copies of a journal that its workers wrote when they ended."""
        return map(cls._event, read_copies(copies))

    @classmethod
    def _event(cls, fields: dict[str, Any]) -> Any:
        kind = cls.events[fields.pop("event")]
        fields |= {key: tuple(value) for key, value in fields.items() if isinstance(value, list)}
        if "result" in fields:
            fields["result"] = Outcome.from_json(fields["result"])
        return kind(**fields)
