"""Tells model files from others, and gives each model as plain UTF-8 text with its format."""

import re
import zipfile
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import NamedTuple

from branchtune._models.reading.intact import intact
from branchtune._models.reading.statement import Statement
from branchtune._models.reading.text import PACKINGS, decode, naming, opened, unpacked

MAX_MODEL_BYTES = 2**30

_OF_SCIP = ("cip", "nl", "osil", "opb", "wbo", "cnf", "pip", "fzn", "smps")
FORMATS = {"rew": "mps", "qps": "mps"} | {name: name for name in ("mps", "lp", "rlp", *_OF_SCIP)}
"""The format that each extension stands for."""

_NAME = re.compile(rf"[^.].*\.({'|'.join(FORMATS)})(?:\.(?:{'|'.join(PACKINGS)}))?", re.DOTALL)
_SAYS_NOTHING = re.compile(r"[^.]+|(?!.*\.tar\.\w+$)[^.].*\.(gz|bz2|xz|zst)", re.DOTALL)
_BEGINNINGS = {
    "mps": rb"(?:(?:name|objsense|objname|max|min)\b.*+\s++)*+rows\s",
    "lp": rb"(max|min)(imi[sz]e|imum)?\s(?s:.*?)^[ \t]*+(subject to|such that|st|s\.t\.)\b",
}
"""How a file begins, once its comments are gone."""


class Start(NamedTuple):
    """A start solution, as its file gives it."""

    path: str
    values: tuple[tuple[str, float], ...]
    is_partial: bool = False
    """Whether the file says that the other variables are unknown. If not, they may well be 0."""


@dataclass(frozen=True)
class ModelText:
    """A model file's unpacked content, with its format and its start solution."""

    name: str
    format: str
    text: bytes
    statement: Statement | None = None
    """Our reading of the text, where SCIP's own reader would get it wrong."""
    parts: tuple[tuple[str, bytes], ...] = ()
    """The files that it refers to, by name."""
    start: Start | None = None

    @property
    def is_ours(self) -> bool:
        """Whether the format is LP or MPS, which branchtune parses itself to check SCIP's
        reading."""
        return self.format not in _OF_SCIP


def read_text(path: Path) -> ModelText:
    """Reads and unpacks a model file, and raises if it is no model or is found to be truncated."""
    with naming(path):
        if not path.is_file():
            raise ValueError("is a broken link or no regular file")
        if not is_model(path):
            raise ValueError(why_skipped(path) or f"is no model in {', '.join(FORMATS)} format")
        file_format, raw = _content(path)
        if file_format == "smps":
            return _stochastic_model(path)
        if file_format == "nl":
            return _ampl_model(path, raw)
        return ModelText(str(path), file_format, intact(file_format, _as_utf8(raw)) + b"\n")


def _stochastic_model(path: Path) -> ModelText:
    """An SMPS file with the three files that it lists."""
    parts = parts_of(path)
    if len(parts) != 3:
        raise ValueError("should list three files: the core, the times and the scenarios")
    listing = "".join(f"{part.name}\n" for part in parts).encode()
    texts = tuple((part.name, intact("smps", _part_text(part))) for part in parts)
    return ModelText(str(path), "smps", listing, parts=texts)


def _ampl_model(path: Path, raw: bytes) -> ModelText:
    """An AMPL file with the files that name its rows and columns."""
    is_binary = raw.startswith(b"b")
    text = intact("nl", raw if is_binary else _as_utf8(raw))
    names = tuple((f"model{part.suffix}", _part_text(part)) for part in parts_of(path))
    return ModelText(str(path), "nl", text, parts=names)


def _part_text(path: Path) -> bytes:
    """The unpacked UTF-8 text of a file that belongs to an SMPS or .nl model."""
    return decode(unpacked(path, MAX_MODEL_BYTES)).encode()


def _as_utf8(raw: bytes) -> bytes:
    text = decode(raw)
    if not text or text.isspace():
        raise ValueError("the file is empty")
    return text.encode()


def _content(path: Path) -> tuple[str, bytes]:
    """A model file's format, and its unpacked bytes."""
    file_format = _format_by_name(path.name) or _format_by_content(path)
    member = _only_member(path)
    if member:
        file_format = _format_by_name(member) or file_format
    return str(file_format), unpacked(path, MAX_MODEL_BYTES, member)


def _only_member(path: Path) -> str | None:
    """The name of the only model in a zip archive, or None if the file is no zip archive."""
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            return None
    try:
        members = _members(path)
    except zipfile.BadZipFile as error:
        raise ValueError(f"the packed data is truncated or damaged ({error})") from None
    if len(members) != 1:
        raise ValueError(f"holds {len(members)} models, not one; unpack it")
    return members[0]


def _members(path: Path) -> list[str]:
    """The models in a zip archive, or its only file if the archive's own name gives the format."""
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
    if len(names) == 1 and _format_by_name(path.name):
        return names
    return [name for name in names if _format_by_name(name)]


def _format_by_name(name: str) -> str | None:
    """The format that a name's extension gives. Hidden files, like macOS's `._`, have none."""
    match = _NAME.fullmatch(PurePath(name).name.lower())
    return FORMATS[match[1]] if match else None


def _format_by_content(path: Path) -> str | None:
    """The format, MPS or LP, that the first lines show of a file without a format's extension, such
    as `air03` or `air03.gz`."""
    if not (_SAYS_NOTHING.fullmatch(path.name.lower()) and path.is_file()):
        return None
    try:
        with opened(path) as stream:
            beginning = stream.read(2**22)
    except (OSError, ValueError):
        return "mps"  # so that reading it says what is wrong
    # The piece may end within a character, so it is not decoded. Only its ASCII matters.
    beginning = beginning.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    beginning = beginning.replace(b"\r", b"\n")
    without_comments = re.sub(rb"(?m)^[ \t]*+[*\\].*+", b"", beginning).lstrip()
    for file_format, pattern in _BEGINNINGS.items():
        if re.match(pattern, without_comments, re.IGNORECASE | re.MULTILINE):
            return file_format
    return None


def parts_of(path: Path) -> list[Path]:
    """The other files that belong to a model: those that an SMPS file lists, or the .col and .row
    files beside an .nl file."""
    if path.suffix.lower() == ".nl":
        beside = [path.with_suffix(".col"), path.with_suffix(".row")]
        return [part for part in beside if part.is_file()]
    if _format_by_name(path.name) != "smps":
        return []
    try:
        _, raw = _content(path)
        listing = decode(raw)
    except ValueError:
        return []  # reading it says what is wrong
    words = re.findall(r"[\w.+-]++", listing)
    return [path.with_name(word) for word in words if "." in word.strip(".")]


def is_model(path: Path) -> bool:
    """Whether a path is a model file that we read, plain or packed."""
    if path.is_dir() or path.name.startswith("."):
        return False
    if _format_by_name(path.name) or _format_by_content(path):
        return True
    return path.suffix.lower() == ".zip" and zipfile.is_zipfile(path) and len(_members(path)) == 1


def why_skipped(path: Path) -> str | None:
    """Why a path that might be meant as a model is not read as one, or None if it looks
    unrelated."""
    name = path.name.lower()
    if name.startswith("."):
        return "hidden" if _format_by_name(name.lstrip("._")) else None
    if path.is_dir():
        return "a folder; a glob such as 'models/**/*.mps' reaches into it"
    if re.search(r"\.(zip|tar|tgz|7z|rar|lz4|z)(\.\w+)?$", name):
        return "an archive that is not one model in gzip, bzip2, xz, zstd or zip; unpack it"
    if re.search(r"\.(gms|zpl|mod|sav|mof\.json)(\.\w+)?$", name):
        return "a format that SCIP does not read; save it as MPS or LP"
    if re.search(r"\.(sol|mst|set)(\.\w+)?$", name):
        return None  # a solution or settings, although it may be named `air03.mps.sol`
    names_a_format = re.search(r"\.(mps|lp)\b", name)
    if re.search(r"\.(gz|bz2|xz|zst)$", name) and not names_a_format:
        return "packed, but what it holds is neither MPS nor LP"
    if names_a_format or _has_a_models_heading(path):
        return "looks like a model, but its name does not end in .mps or .lp"
    return None


def _has_a_models_heading(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        beginning = file.read(4096).replace(b"\0", b"")
    return bool(re.search(rb"(?im)^(ROWS|subject to|(max|min)imi[sz]e)\s*$", beginning))
