"""A race's history on disk: a file for each worker, to which it adds a line for each event."""

import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._race.search import Duel, Result, Trial


class Journal:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._read: dict[Path, int] = {}

    def news(self) -> Iterator[Trial | Duel]:
        """What this object has neither read nor written yet. A damaged line is passed over."""
        for path in sorted(self._folder.glob("*.log")):
            with path.open("rb") as file:
                file.seek(start := self._read.get(path, 0))
                whole, newline, _ = file.read().rpartition(b"\n")  # its writer may be mid-line
            self._read[path] = start + len(whole + newline)
            for line in whole.split(b"\n"):
                if line[:9] == _checksum(line[9:]):
                    yield _event(json.loads(line[9:]))

    def record(self, event: Trial | Duel) -> None:
        path, text = self._folder / f"{event.worker}.log", json.dumps(event._asdict()).encode()
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with path.open("ab") as file:
                cut_short = file.tell() != self._read.get(path, 0)
                file.write(b"\n" * cut_short + _checksum(text) + text + b"\n")
                self._read[path] = file.tell()
        except OSError as error:
            raise BranchtuneError(f"cannot write {path}: {error.strerror}") from None


def _checksum(text: bytes) -> bytes:
    return b"%08x " % zlib.crc32(text)


def _event(fields: dict[str, Any]) -> Trial | Duel:
    result = fields.pop("result", None)
    fields = {key: tuple(v) if isinstance(v, list) else v for key, v in fields.items()}
    return Trial(**fields, result=Result(*result)) if result else Duel(**fields)
