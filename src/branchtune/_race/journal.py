"""A race's history on disk: a file for each worker, to which it adds a line for each event."""

import json
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._race.search.history import (
    Account,
    Claim,
    Event,
    Finalist,
    Leader,
    Point,
    Result,
    Trial,
)
from branchtune._store.files import atomic
from branchtune._store.released import RENAMED_CHANGES

_EVENTS: dict[str, Any] = {kind.__name__: kind for kind in (Account, Claim, Finalist, Leader)}


class Journal:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._read: dict[Path, int] = {}

    def news(self) -> Iterator[Event]:
        """What this object has neither read nor written yet. A damaged line is passed over."""
        for path in sorted(self._folder.glob("*.log")):
            with path.open("rb") as file:
                file.seek(start := self._read.get(path, 0))
                whole, newline, _ = file.read().rpartition(b"\n")  # its writer may be mid-line
            self._read[path] = start + len(whole + newline)
            yield from _events(whole.split(b"\n"))

    def copy_to(self, path: Path) -> None:
        """Writes all workers' events so far to one file."""
        with atomic(path) as draft:
            draft.write_bytes(b"\n".join(map(Path.read_bytes, sorted(self._folder.glob("*.log")))))

    def record(self, event: Event) -> None:
        fields = {"event": type(event).__name__, "names": 2, **event._asdict()}
        path, text = self._folder / f"{event.worker}.log", json.dumps(fields).encode()
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with path.open("ab") as file:
                end_of_cut_line = b"\n" if file.tell() != self._read.get(path, 0) else b""
                file.write(end_of_cut_line + _checksum(text) + text + b"\n")
                self._read[path] = file.tell()
        except OSError as error:
            raise BranchtuneError(f"cannot write {path}: {error.strerror}") from None


def read_copies(paths: Iterable[Path]) -> Iterator[Event]:
    """The events of copies that were taken at different times, each once."""
    copies = sorted((path.read_bytes() for path in paths), key=len, reverse=True)
    return _events(dict.fromkeys(line for copy in copies for line in copy.split(b"\n")))


def _events(lines: Iterable[bytes]) -> Iterator[Event]:
    for line in lines:
        if line[:9] == _checksum(line[9:]) and (event := _event(json.loads(line[9:]))):
            yield event


def _checksum(text: bytes) -> bytes:
    return b"%08x " % zlib.crc32(text)


def _event(fields: dict[str, Any]) -> Event | None:
    """Release ae85b52 did not name its events. Its trials count, and its other events do not."""
    kind, stored = _EVENTS.get(fields.pop("event", "")), fields.pop("result", None)
    renamed = {} if fields.pop("names", None) else RENAMED_CHANGES
    if "setting" in fields:
        fields["setting"] = tuple(renamed.get(name, name) for name in fields["setting"])
    if stored is None:
        return kind(**fields) if kind else None
    result = Result(*stored)
    return Trial(**fields, result=result._replace(course=[Point(*p) for p in result.course]))
