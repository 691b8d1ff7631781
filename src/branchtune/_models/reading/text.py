"""Turns a user's file into text, however it was packed and encoded."""

import json
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from xopen import xopen

from branchtune._common.errors import BranchtuneError

PACKINGS = ("gz", "bz2", "xz", "zst", "zip")

_CHUNK_BYTES = 2**24
_SKIPPABLE_FRAME = re.compile(rb"[\x50-\x5f]\x2a\x4d\x18")
"""How pzstd begins a file, which xopen does not recognise as zstd."""
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
"""What Python's `surrogateescape` makes of a byte that is not UTF-8."""


def text_of(path: Path, max_bytes: int, legacy: bool = True) -> str:
    """Unpacks a file of up to `max_bytes`, and returns its text as `decode` gives it.

    Any fault is an error that names the file.
    """
    with naming(path):
        path = path.expanduser()
        return decode(unpacked(path, max_bytes, _only_file_in_zip(path)), legacy)


def _only_file_in_zip(path: Path) -> str | None:
    """The name of the file that a zip archive holds, or None if this is no such archive."""
    if path.suffix.lower() != ".zip" or not zipfile.is_zipfile(path):
        return None
    with zipfile.ZipFile(path) as archive:
        files = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
    visible = [name for name in files if not Path(name).name.startswith(".")]
    if len(visible) != 1:
        raise ValueError(f"holds {len(visible)} files, not one; unpack it")
    return visible[0]


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turns a read error in the `with` block into a `BranchtuneError` that names the file."""
    try:
        yield
    except OSError as error:
        raise BranchtuneError(f"{error.filename or path}: {error.strerror or error}") from None
    except (ValueError, zipfile.BadZipFile) as error:
        raise BranchtuneError(f"{path}: {error}") from None


def decode(raw: bytes, legacy: bool = True) -> str:
    """Decodes bytes to text with `\\n` line ends, and with no byte-order mark or no-break space.

    Nothing is guessed from statistics, so ASCII stays ASCII and a name is spelt alike in a model
    and in its start. A byte of a legacy code page is read as Latin-1, or without `legacy` as the
    replacement character.
    """
    encoding = json.detect_encoding(raw)  # UTF-8, 16 or 32, for any text that starts in ASCII
    try:
        text = raw.decode(encoding, "surrogateescape" if legacy else "replace")
    except UnicodeDecodeError:
        raise ValueError(f"is truncated or damaged {encoding[:6].upper()} text") from None
    if not text.isascii():
        text = _NOT_UTF8.sub(lambda byte: chr(ord(byte[0]) - 0xDC00), text)
        text = text.replace("\N{BYTE ORDER MARK}", "").replace("\N{NO-BREAK SPACE}", " ")
    text = text.rstrip("\0\x1a")  # padding, and the end mark of DOS
    if "\0" in text:
        raise ValueError("holds binary data, not text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def unpacked(path: Path, max_bytes: int, member: str | None = None) -> bytes:
    """A file's unpacked content, or that of a member of a zip archive."""
    too_large = ValueError(f"is larger than the limit of {max_bytes >> 20} MiB")
    if path.stat().st_size > max_bytes:
        raise too_large
    # Measure first, so that a small file that unpacks to a huge one costs no memory.
    with opened(path, member) as stream:
        beginning = stream.read(_CHUNK_BYTES)
        size = len(beginning)
        while size <= max_bytes and (chunk := stream.read(_CHUNK_BYTES)):
            size += len(chunk)
    if size > max_bytes:
        raise too_large
    if size == len(beginning):
        return beginning
    with opened(path, member) as stream:
        return stream.read()


@contextmanager
def opened(path: Path, member: str | None = None) -> Iterator[IO[bytes]]:
    """Opens a file, or the `member` of a zip archive, as a stream of decompressed bytes.

    Damaged data raises `ValueError`.
    """
    # Without its name, xopen goes by the content: browsers unpack a download and keep `.gz`.
    with path.open("rb") as named, os.fdopen(named.fileno(), "rb", closefd=False) as file:
        try:
            if member:
                with zipfile.ZipFile(file) as archive, archive.open(member) as stream:
                    yield stream
            else:
                is_zstd = _SKIPPABLE_FRAME.match(file.peek(4))
                with xopen(file, "rb", threads=0, format="zst" if is_zstd else None) as stream:
                    yield stream
        except MemoryError:
            raise
        except Exception as error:  # each packing has errors of its own
            raise ValueError(f"the packed data is truncated or damaged ({error})") from None
