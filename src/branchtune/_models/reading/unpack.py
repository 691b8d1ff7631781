"""Turns a model file, however it was packed and encoded, into plain UTF-8 text."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._models.reading.intact import intact
from branchtune._models.reading.statement import Statement

MAX_MODEL_BYTES = 2**30

_OF_SCIP = ("cip", "nl", "osil", "opb", "wbo", "cnf", "pip", "fzn", "smps")
_FORMATS = {"rew": "mps", "qps": "mps"} | {name: name for name in ("mps", "lp", "rlp", *_OF_SCIP)}
_NAME = re.compile(rf"[^.].*\.({'|'.join(_FORMATS)})(?:\.(?:gz|bz2|xz|zip))?", re.DOTALL)
_SAYS_NOTHING = re.compile(r"[^.]+|(?!.*\.tar\.\w+$)[^.].*\.(gz|bz2|xz)", re.DOTALL)
_STARTS = {
    "mps": rb"(?:(?:name|objsense|objname|max|min)\b.*+\s++)*+rows\s",
    "lp": rb"(max|min)(imi[sz]e|imum)?\s(?s:.*?)^[ \t]*+(subject to|such that|st|s\.t\.)\b",
}
"""How a file begins, once its comments are gone."""
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGED = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


@dataclass(frozen=True)
class ModelText:
    name: str
    format: str
    text: bytes
    statement: Statement | None = None
    """Our reading of the text, where SCIP's own reader would get it wrong."""
    parts: tuple[tuple[str, bytes], ...] = ()
    """The files that it refers to, by name."""
    start: tuple[tuple[str, float], ...] | None = None

    @property
    def is_ours(self) -> bool:
        """Whether we have a reader of our own for it, to check SCIP's."""
        return self.format not in _OF_SCIP


def _format(name: str) -> str | None:
    """The format that a name's extension gives. Hidden files, like macOS's `._`, have none."""
    match = _NAME.fullmatch(PurePath(name).name.lower())
    return _FORMATS[match[1]] if match else None


def _by_content(path: Path) -> str | None:
    """The format of a file whose name says nothing, such as `air03` or `air03.gz`."""
    if not (_SAYS_NOTHING.fullmatch(path.name.lower()) and path.is_file()):
        return None
    try:
        with path.open("rb") as file:
            magic = file.read(8)
        with _packer(magic)(path, "rb") as file:
            start = file.read(2**22)
    except _DAMAGED:
        return "mps"  # so that reading it says what is wrong
    start = start.replace(b"\0", b"").replace(b"\r", b"\n").lstrip(b"\xef\xbb\xbf\xff\xfe")
    start = re.sub(rb"(?m)^[ \t]*+[*\\].*+", b"", start).lstrip()
    return next((kind for kind, form in _STARTS.items() if re.match(b"(?im)" + form, start)), None)


def _packer(magic: bytes) -> Any:
    return next((opener for start, opener in _PACKERS.items() if magic.startswith(start)), open)


def parts_of(path: Path) -> list[Path]:
    """An SMPS file only lists the files of its model, and an .nl file has its names beside it."""
    if path.suffix.lower() == ".nl":
        return [part for kind in (".col", ".row") if (part := path.with_suffix(kind)).is_file()]
    if _format(path.name) != "smps":
        return []
    try:
        _, listed = _unpacked(path)
    except ValueError:
        return []  # reading it says what is wrong
    words = re.findall(r"[\w.+-]++", listed.replace(b"\0", b"").decode("latin-1"))
    return [path.with_name(word) for word in words if "." in word.strip(".")]


def _members(path: Path) -> list[str]:
    """The models in a zip archive, or its only file if the archive's own name gives the format."""
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
    return names if len(names) == 1 and _format(path.name) else list(filter(_format, names))


def is_model(path: Path) -> bool:
    if path.is_dir() or path.name.startswith("."):
        return False
    if _format(path.name) or _by_content(path):
        return True
    return path.suffix.lower() == ".zip" and zipfile.is_zipfile(path) and len(_members(path)) == 1


def why_skipped(path: Path) -> str | None:
    """The reason why a file that looks like a model is none to us."""
    name = path.name.lower()
    if name.startswith("."):
        return "hidden" if _format(name.lstrip("._")) else None
    if path.is_dir():
        return "a folder; a glob such as 'models/**/*.mps' reaches into it"
    if re.search(r"\.(zip|tar|tgz|7z|rar|zst|lz4|z)(\.\w+)?$", name):
        return "an archive that is not one model in gzip, bzip2, xz or zip; unpack it"
    if re.search(r"\.(gms|zpl|mod|sav|mof\.json)(\.\w+)?$", name):
        return "a format that SCIP does not read; save it as MPS or LP"
    if re.search(r"\.(gz|bz2|xz)$", name) and not re.search(r"\.(mps|lp)\b", name):
        return "packed, but what it holds is neither MPS nor LP"
    start = b""
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(4096).replace(b"\0", b"")
    starts_like = re.search(rb"(?im)^(ROWS\s*$|subject to\s*$|(max|min)imi[sz]e\s*$)", start)
    if starts_like or re.search(r"\.(mps|lp)\b", name):
        return "looks like a model, but its name does not end in .mps or .lp"
    return None


def read_text(path: Path) -> ModelText:
    try:
        if not path.is_file():
            raise ValueError("is a broken link or no regular file")
        if not is_model(path):
            raise ValueError(why_skipped(path) or f"is no model in {', '.join(_FORMATS)} format")
        kind, raw = _unpacked(path)
        parts = [(part, as_plain_bytes(part.read_bytes())) for part in parts_of(path)]
        if kind == "smps":
            if len(parts) != 3:
                raise ValueError("should list three files: the core, the times and the scenarios")
            listed = "".join(f"{part.name}\n" for part, _ in parts).encode()
            named = tuple((part.name, intact(kind, text)) for part, text in parts)
            return ModelText(str(path), kind, listed, parts=named)
        text = raw if kind == "nl" and raw.startswith(b"b") else _as_utf8(raw)
        text = intact(kind, text)
    except (ValueError, OSError) as error:
        where = getattr(error, "filename", None) or path
        raise BranchtuneError(f"{where}: {getattr(error, 'strerror', None) or error}") from None
    named = tuple((f"model{part.suffix}", names) for part, names in parts)
    return ModelText(str(path), kind, text if kind == "nl" else text + b"\n", parts=named)


def _as_utf8(raw: bytes) -> bytes:
    if not (text := as_plain_bytes(raw)).strip():
        raise ValueError("the file is empty")
    try:
        return text if text.isascii() else text.decode().encode()
    except UnicodeDecodeError:  # a code page: which one changes only how names are spelt
        return text.decode("latin-1").replace("\xa0", " ").encode()


def _unpacked(path: Path) -> tuple[str, bytes]:
    with path.open("rb") as raw:
        magic = raw.read(8)
    try:
        # Measure first, so that a small file that unpacks to a huge one costs no memory.
        with _opened(path, magic) as (kind, file, size):
            while size is None and file.tell() <= MAX_MODEL_BYTES and file.read(2**24):
                pass
            if (size or file.tell()) > MAX_MODEL_BYTES:
                raise ValueError(
                    f"is larger than the limit of {MAX_MODEL_BYTES >> 20} MiB unpacked"
                )
            file.seek(0)
            return kind, file.read()
    except _DAMAGED as error:
        raise ValueError(f"the packed data is truncated or damaged ({error})") from None


@contextmanager
def _opened(path: Path, magic: bytes) -> Iterator[tuple[str, Any, int | None]]:
    """The format, the unpacked stream, and its size where that is known. Goes by the content, as
    browsers unpack a download without renaming it."""
    kind = _format(path.name) or _by_content(path)
    if magic.startswith(b"PK\x03\x04"):
        if len(members := _members(path)) != 1:
            raise ValueError(f"holds {len(members)} models, not one; unpack it")
        with zipfile.ZipFile(path) as archive, archive.open(members[0]) as file:
            yield _format(members[0]) or str(kind), file, archive.getinfo(members[0]).file_size
        return
    with (opener := _packer(magic))(path, "rb") as file:
        yield str(kind), file, path.stat().st_size if opener is open else None


# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")


def as_plain_bytes(raw: bytes) -> bytes:
    """The text with no byte-order mark, `\\n` line ends, and one byte for each ASCII character.

    Other characters stay in UTF-8 or in the file's own code page, which cannot be told apart.
    """
    for encoding in _WIDE:
        marked = raw.startswith("\ufeff".encode(encoding))
        if marked or (b"\0" in raw[:4] and _starts_as_ascii(raw, encoding)):
            try:
                raw = raw.decode(encoding).encode()
            except UnicodeDecodeError:
                raise ValueError(f"is truncated or damaged {encoding[:6].upper()} text") from None
            break
    raw = raw.rstrip(b"\0\x1a")
    if b"\0" in raw:
        raise ValueError("holds binary data, not text")
    raw = raw.replace(codecs.BOM_UTF8, b"").replace("\N{NO-BREAK SPACE}".encode(), b" ")
    return raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _starts_as_ascii(raw: bytes, encoding: str) -> bool:
    return "\t" <= raw[:4].decode(encoding, errors="replace")[0] <= "~"
