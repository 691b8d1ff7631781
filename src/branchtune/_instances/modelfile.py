"""Turns a model file, as people and other solvers save it, into text that SCIP reads."""

import gzip
import re
import zlib
from pathlib import Path
from typing import IO

from branchtune._errors import BranchtuneError
from branchtune._instances.problem import ModelText
from branchtune._text import as_plain_bytes

MAX_MODEL_BYTES = 2**30

_LINES = re.IGNORECASE | re.MULTILINE
_SECTION = re.compile(
    rb"^((?:rows|columns|rhs|ranges|bounds|sos|indicators|endata)(?=[ \t]*$)|(?:name|objsense)\b)",
    _LINES,
)
_KEYWORDS = {
    b"ROWS": re.compile(rb"^[ \t]+[nelg](?=\s)", re.MULTILINE),
    b"COLUMNS": re.compile(rb"'(marker|intorg|intend)'"),
    b"BOUNDS": re.compile(rb"^[ \t]+(up|lo|fx|fr|mi|pl|bv|li|ui|sc)(?=\s)", re.MULTILINE),
}
# SCIP reads `2,5` as 2 and `abc` as 0. Lines with markers, `$` comments or card numbers are let be.
_NO_NUMBER = re.compile(
    rb"^(?=[ \t][^'$\n]{1,70}$).*[ \t]"
    rb"(?![-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf\w*)[ \t]*$)\S+[ \t]*$",
    _LINES,
)
_END = re.compile(rb"^[^\\\n]*(?<!\S)end[ \t]*(\\.*)?$", _LINES)
# A bracket that touches a name is a subscript. One that opens a quadratic term follows a space.
_SUBSCRIPTS = re.compile(rb"(?<=[^\s+\-:\[])(?:\[[^\[\]\s]*\])+")


def format_of(path: Path) -> str | None:
    """`mps` or `lp`, going by the extension. Hidden files, like macOS's `._` ones, are none."""
    match = re.fullmatch(r"[^.].*\.(mps|lp)(\.gz)?", path.name.lower(), re.DOTALL)
    return match[1] if match else None


def read_model(path: Path) -> ModelText:
    kind = format_of(path)
    assert kind is not None
    try:
        text = as_plain_bytes(_unpacked(path))
        if not text.strip():
            raise ValueError("the file is empty")
        text = _standard_mps(text) if kind == "mps" else _standard_lp(text)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise BranchtuneError(f"{path}: the gzip data is truncated or damaged ({error})") from None
    except ValueError as error:
        raise BranchtuneError(f"{path}: {error}") from None
    return ModelText(str(path), kind, text + b"\n")


def _unpacked(path: Path) -> bytes:
    with path.open("rb") as raw:
        zipped = raw.read(2) == b"\x1f\x8b"
        raw.seek(0)
        file: IO[bytes] | gzip.GzipFile = gzip.GzipFile(fileobj=raw) if zipped else raw
        # Measure first, so that a small file that unpacks to a huge one costs no memory.
        size = file.seek(MAX_MODEL_BYTES + 1) if zipped else path.stat().st_size
        if size > MAX_MODEL_BYTES:
            raise ValueError(f"is larger than the limit of {MAX_MODEL_BYTES >> 20} MiB unpacked")
        file.seek(0)
        return file.read()


def _standard_mps(text: bytes) -> bytes:
    start, *parts = _SECTION.split(text)
    headers = [header.upper() for header in parts[::2]]
    if b"ENDATA" not in headers:
        raise ValueError("has no ENDATA line, so it is truncated or not in MPS format")
    standard = [start if b"NAME" in headers else b"NAME\n" + start]
    for header, body in zip(headers, parts[1::2], strict=True):
        if header == b"OBJSENSE":
            body = re.sub(rb"(?i)\A\s+(max|min)[a-z]*", lambda s: b"\n    " + s[1].upper(), body)
        if header in _KEYWORDS:
            body = _KEYWORDS[header].sub(lambda keyword: keyword[0].upper(), body)
        if header in (b"COLUMNS", b"RHS", b"RANGES") and (bad := _NO_NUMBER.search(body)):
            line = " ".join(bad[0].decode(errors="replace").split())
            raise ValueError(f"the line {line!r} under {header.decode()} should end in a number")
        standard += [header, body]
    return b"".join(standard)


def _standard_lp(text: bytes) -> bytes:
    if not _END.search(text):
        raise ValueError("has no End line, so it is truncated or not in LP format")
    text = _SUBSCRIPTS.sub(_as_name, text)
    if re.search(rb"(?m)^[^\\\n\[]*\[[^\]\\]*[*^]", text):
        raise ValueError("quadratic terms are unsupported; branchtune tunes linear programs")
    return text


def _as_name(subscripts: re.Match[bytes]) -> bytes:
    """Spells `[0]` as `#5b0#5d`, which SCIP takes as part of a name."""
    return re.sub(rb"[^\w,.]", lambda char: b"#" + char[0].hex().encode(), subscripts[0])
