"""Files that are written whole or not at all, and read only in a format that this release knows."""

import errno
import json
import os
import tempfile
import uuid
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from branchtune._common.errors import BranchtuneError

UNFINISHED = ".unfinished-"
"""Starts the name of a file that is being written, or was when its job was killed."""


_FULL = {errno.ENOSPC: "the disk is full", errno.EDQUOT: "your quota on the disk is full"}
_NO_ROOM = {*_FULL, errno.EFBIG}


class WriteError(BranchtuneError):
    """A file cannot be written. That is no fault of the model or the setting at hand."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failure to write into a message that names the path and the cause."""
    try:
        yield
    except OSError as error:
        raise WriteError(f"cannot write {path}: {_cause(error)}") from None


def _cause(error: OSError) -> str:
    if error.errno in _FULL:
        return f"{_FULL[error.errno]} ({os.strerror(error.errno)})"
    return error.strerror or str(error)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yields a temporary folder. Where its disk is full, the error says so."""
    advice = "make room, or set TMPDIR to another folder"
    try:
        folder = tempfile.TemporaryDirectory()
    except OSError as error:
        place = tempfile.tempdir or "any folder, as the disks are full or read-only"
        raise WriteError(
            f"cannot write temporary files in {place}: {_cause(error)}; {advice}"
        ) from None
    with folder as name:
        try:
            yield Path(name)
        except OSError as error:
            if error.errno not in _NO_ROOM or not _is_within(error.filename, name):
                raise
            raise WriteError(
                f"cannot write temporary files in {Path(name).parent}: {_cause(error)}; {advice}"
            ) from None


def _is_within(filename: object, folder: str) -> bool:
    """Whether an OSError's `filename` is in `folder`, or is None, as after a failed write."""
    return filename is None or str(filename).startswith(folder)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yields a temporary path to write to, which atomically replaces `path` if the block
    succeeds."""
    draft = path.with_name(f"{UNFINISHED}{uuid.uuid4().hex}{path.suffix}")
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield draft
            with draft.open("rb") as file:
                os.fsync(file.fileno())
            draft.replace(path)
    finally:
        with suppress(OSError):  # it has been renamed, or could never be made
            draft.unlink()


def write_text(path: Path, text: str) -> None:
    """Writes a UTF-8 file, whole or not at all."""
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8")


def write_json(path: Path, content: Any) -> None:
    """Writes a JSON file, whole or not at all."""
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


FORMAT_VERSION = 2


class NewerFormatError(BranchtuneError):
    """A file was written by a later release than this one."""


def read_versioned(path: Path) -> dict[str, Any]:
    """Reads manifest.json or tuned.json, unless a later release wrote it."""
    try:
        content: dict[str, Any] = json.loads(path.read_bytes())
        version = int(content["format_version"])
    except OSError as error:
        raise BranchtuneError(f"{path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise BranchtuneError(f"{path}: is damaged, or is not branchtune's") from None
    if version > FORMAT_VERSION:
        raise NewerFormatError(
            f"{path}: has format version {version}, and this branchtune reads up to "
            f"{FORMAT_VERSION}; upgrade to a newer branchtune"
        )
    return content


class Log:
    """Entries that are only ever added: a file for each writer, a checked line for each entry."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._read: dict[Path, int] = {}

    def new_entries(self) -> Iterator[Any]:
        """Yields the log's entries that this object has neither read nor written yet."""
        for path in sorted(self.folder.glob("*.log")):
            with path.open("rb") as file:
                file.seek(start := self._read.get(path, 0))
                whole, newline, _ = file.read().rpartition(b"\n")  # its writer may be mid-line
            self._read[path] = start + len(whole + newline)
            yield from _undamaged(whole.split(b"\n"))

    def add(self, writer: int, entry: Any) -> None:
        """Appends an entry, with a checksum, to one writer's file."""
        path, text = self.folder / f"{writer}.log", json.dumps(entry).encode()
        with writing(path):
            self.folder.mkdir(parents=True, exist_ok=True)
            with path.open("ab") as file:
                end_of_cut_line = b"\n" if file.tell() != self._read.get(path, 0) else b""
                file.write(end_of_cut_line + _checksum(text) + text + b"\n")
                self._read[path] = file.tell()

    def copy_to(self, path: Path) -> None:
        """Writes all writers' entries so far to one file."""
        with atomic(path) as draft:
            draft.write_bytes(b"\n".join(map(Path.read_bytes, sorted(self.folder.glob("*.log")))))


def read_copies(paths: Iterable[Path]) -> Iterator[Any]:
    """Yields each entry once, from copies of a log that were taken at different times."""
    copies = sorted((path.read_bytes() for path in paths), key=len, reverse=True)
    return _undamaged(dict.fromkeys(line for copy in copies for line in copy.split(b"\n")))


def _undamaged(lines: Iterable[bytes]) -> Iterator[Any]:
    """Yields the JSON entry of each log line whose checksum is right."""
    return (json.loads(line[9:]) for line in lines if line[:9] == _checksum(line[9:]))


def _checksum(text: bytes) -> bytes:
    return b"%08x " % zlib.crc32(text)


def modified(path: Path) -> float:
    """The time of a file's last change, or 0 where there is no such file."""
    with suppress(FileNotFoundError):
        return path.stat().st_mtime
    return 0
