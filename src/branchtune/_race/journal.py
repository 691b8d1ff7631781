"""A race's history on disk: a file for each worker, to which it adds a line for each event."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from branchtune._race.search.history import (
    Claim,
    Event,
    FailedLooks,
    Finalist,
    History,
    Leader,
    Point,
    Result,
    Trial,
)
from branchtune._store.files import Log, read_copies
from branchtune._store.released import current_event

_EVENTS: dict[str, Any] = {kind.__name__: kind for kind in (Trial, Claim, Leader, Finalist)}
_EVENTS["Account"] = FailedLooks
_NAMES = {kind: name for name, kind in _EVENTS.items()}


class Journal:
    def __init__(self, folder: Path) -> None:
        self.log = Log(folder)

    def news(self) -> Iterator[Event]:
        """Yields the events that this object has neither read nor written yet."""
        return _events(self.log.news())

    def record(self, event: Event) -> None:
        self.log.add(event.worker, {"event": _NAMES[type(event)], "names": 2, **event._asdict()})


def read_history(copies: Iterable[Path]) -> History:
    """The history in the copies of a journal that its workers wrote when they ended."""
    return History(_events(read_copies(copies)))


def _events(entries: Iterable[dict[str, Any]]) -> Iterator[Event]:
    for fields in filter(None, map(current_event, entries)):
        kind = fields.pop("event")
        if "setting" in fields:
            fields["setting"] = tuple(fields["setting"])
        if kind == "Trial":
            result = Result(*fields["result"])
            fields["result"] = result._replace(course=[Point(*point) for point in result.course])
        yield _EVENTS[kind](**fields)
