"""Refuses a file that is cut short or damaged, in the formats that SCIP alone reads.

SCIP's readers stop at the end of the text without a word, and pass over much that they do not
understand. Each function here returns the text to hand to SCIP, or raises `ValueError`.
"""

import re
import struct
from collections import Counter
from collections.abc import Callable
from xml.etree import ElementTree

_NUMBER = rb"[-+]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+"
_TERMS = rb"(?:\s*+%s(?:\s*+\*?+\s*+~?+[A-Za-z_][^\s;<>=*~+-]*+)++)*+" % _NUMBER
_OPB_OBJECTIVE = re.compile(
    rb"(?:min|max)\s*+:%s(?:\s*+%s)?+|soft\s*+:\s*+\d*+" % (_TERMS, _NUMBER)
)
_OPB_ROW = re.compile(rb"(?:\[\s*+%s\s*+\])?+%s\s*+[<>]?=\s*+%s" % (_NUMBER, _TERMS, _NUMBER))
_FZN_TOKEN = re.compile(rb'"[^"\n]*+"|%[^\n]*+|[^"%;]++|.', re.DOTALL)
_FZN_ITEM = re.compile(rb"(predicate|array|var|constraint|solve|bool|int|float|set)\b|[-+{\d]")
_FZN_LINEAR = re.compile(rb"constraint \w+_lin_\w+ ?\( ?\[([^]]*+)\] ?, ?\[([^][]*+)\]")
_CIP_VARIABLE = re.compile(rb"[ \t]*+\[[\w ]++\] <([^<>]*+)>: obj=")


def intact(kind: str, text: bytes) -> bytes:
    """Checks that a model's text in the format `kind` is not truncated or malformed, and returns it
    in the form that SCIP's reader needs."""
    return _CHECKS.get(kind, bytes)(text)


def _require_count(what: str, found: int, announced: int) -> None:
    """Raises if a file has another number of items, such as constraints, than its header says."""
    if found != announced:
        raise ValueError(
            f"has {found:,} {what} and announces {announced:,}, so it is truncated or damaged"
        )


def _quoted(text: bytes) -> str:
    return repr(text.strip()[:60].decode(errors="replace"))


def _opb(text: bytes) -> bytes:
    """Checks an OPB or WBO file, and returns it with one statement on each line, as SCIP skips what
    follows a semicolon."""
    comment = re.compile(rb"(?m)^[ \t]*+\*.*+")
    *statements, rest = (b" ".join(part.split()) for part in comment.sub(b"", text).split(b";"))
    if rest:
        raise ValueError(f"ends with {_quoted(rest)} and no semicolon, so it is truncated")
    rows = [statement for statement in statements if not _OPB_OBJECTIVE.fullmatch(statement)]
    for row in rows:
        if not _OPB_ROW.fullmatch(row):
            raise ValueError(f"expected terms, a sense and a number, not {_quoted(row)}")
    if header := re.search(rb"#constraint= *+(\d++)", text[:1000]):
        _require_count("constraints", len(rows), int(header[1]))
    # Comments can hold the objective's scale and offset.
    return b"\n".join([*comment.findall(text), *(each + b" ;" for each in statements), b""])


def _cnf(text: bytes) -> bytes:
    """Checks a CNF file against its header's clause count, and returns it with a clause per
    line."""
    plain = re.sub(rb"(?m)^[ \t]*+c.*+", b"", text).partition(b"\n%")[0]  # SATLIB's ending
    header = re.match(rb"\s*+p\s++cnf\s++(\d++)\s++(\d++)", plain)
    literals = plain[header.end() :].split() if header else []
    if not header or not all(word.removeprefix(b"-").isdigit() for word in literals):
        raise ValueError("expected `p cnf`, two counts, and then only whole numbers")
    _require_count("clauses", literals.count(b"0"), int(header[2]))
    if literals[-1:] not in ([], [b"0"]):
        raise ValueError("its last clause does not end with 0")
    return b"p cnf %s %s\n" % header.groups() + b" ".join([*literals, b""]).replace(b" 0 ", b" 0\n")


def _fzn(text: bytes) -> bytes:
    """Checks a FlatZinc file, and returns it with one item on each line, as SCIP needs."""
    items = [b""]
    for token in _FZN_TOKEN.findall(text):
        if token == b";":
            items.append(b"")
        elif not token.startswith(b"%"):
            items[-1] += token
    *items, rest = (b" ".join(item.split()) for item in items)
    if rest or not items or not items[-1].startswith(b"solve"):
        raise ValueError("does not end with a `solve` item, so it is truncated or not FlatZinc")
    for item in items:
        is_closed = all(
            item.count(pair[0]) == item.count(pair[1]) for pair in (b"()", b"[]", b"{}")
        )
        lists = _FZN_LINEAR.match(item)
        is_uneven = lists and lists[1].count(b",") != lists[2].count(b",")
        runs_on = re.search(rb"\) ?(constraint|solve|var) ", item)
        if not (_FZN_ITEM.match(item) and is_closed) or is_uneven or runs_on:
            raise ValueError(f"has a damaged item: {_quoted(item)}")
    return b"".join(item + b";\n" for item in items)


def _nl(text: bytes) -> bytes:
    """Checks that an AMPL .nl file has all the segments that its header counts, and returns it."""
    try:
        header = [
            [*map(int, line.partition(b"#")[0].split())] for line in text.split(b"\n", 10)[1:10]
        ]
        (variables, rows, objectives, *_), (in_rows, in_objectives) = header[0], header[6]
    except (ValueError, IndexError):
        raise ValueError("has no whole header, so it is truncated or not an .nl file") from None
    if text.startswith(b"b"):
        return _binary_nl(text, objectives, in_objectives)
    if not text.rstrip(b" \t").endswith(b"\n"):
        raise ValueError("its last line has no end, so it may be truncated")
    segments = Counter(re.findall(rb"(?m)^([COrb])(?=[\d\s])", text))
    _require_count("constraints", segments[b"C"], rows)
    _require_count("objectives", segments[b"O"], objectives)
    _require_count("lists of sides", min(segments[b"r"], rows), min(rows, 1))
    _require_count("lists of bounds", segments[b"b"], min(variables, 1))
    for letter, announced in ((b"J", in_rows), (b"G", in_objectives)):
        sizes = re.findall(rb"(?m)^%s\d++ ++(\d++)" % letter, text)
        _require_count("coefficients", sum(map(int, sizes)), announced)
    for entry in re.finditer(rb"(?m)^[-+.\dnsl][^#\n]*+", text):
        if not re.fullmatch(
            rb"[nsl]?+(?:\s*+(?:%s|-?inf(?:inity)?)(?!\S))*+\s*+" % _NUMBER, entry[0], re.I
        ):
            raise ValueError(f"has a malformed number in {_quoted(entry[0])}")
    return text.rstrip() + b"\n"


def _binary_nl(raw: bytes, objectives: int, coefficients: int) -> bytes:
    """Returns a binary .nl file, after checking that it ends with the objective's coefficients."""
    start = raw[-12 * coefficients - 9 :][:9]
    endings = [b"G" + struct.pack(f"{order}ii", 0, coefficients) for order in "<>"]
    if objectives == 1 and coefficients and start not in endings:
        raise ValueError("does not end with its objective, so it is truncated")
    return raw


def _cip(text: bytes) -> bytes:
    """Checks that a CIP file is complete, with valid numbers and distinct variable names, and
    returns it without trailing spaces."""
    if not re.search(rb"(?m)^END\s*+\Z", text[-1000:]):
        raise ValueError("has no END line, so it is truncated or not CIP")
    comma = rb"(?:obj=|<=|>=|==) ?[-+]?[\d.]++,\d|=\[[^],\n]*+,[^],\n]*+,"
    if number := re.search(comma, text):
        place = text.count(b"\n", 0, number.start()) + 1
        raise ValueError(f"line {place}: a number has a comma in it")
    section = re.split(rb"\n(?:FIXED|CONSTRAINTS|END)\b", text.partition(b"\nVARIABLES")[2])[0]
    lines = [line for line in section.splitlines() if line.strip()[:1] not in (b"", b"#")]
    names = Counter(found[1] for line in lines if (found := _CIP_VARIABLE.match(line)))
    for line in lines:
        found = _CIP_VARIABLE.match(line)
        if not found or names[found[1]] > 1 or found[1].startswith(b"~"):
            raise ValueError(
                f"CIP cannot tell this variable from others by its name: {_quoted(line)}; "
                "write the model with genericnames=True"
            )
    return b"\n".join(map(bytes.rstrip, text.split(b"\n")))  # SCIP refuses a space at a line's end


def _pip(text: bytes) -> bytes:
    """Returns a PIP file's text, after checking that it has an End line."""
    if not re.search(rb"(?im)^[ \t]*+end\b", text):
        raise ValueError("has no End line, so it is truncated or not PIP")
    return text


def _osil(text: bytes) -> bytes:
    """Returns an OSiL file's text, after checking that it is well-formed XML."""
    try:
        ElementTree.fromstring(text.decode())
    except ElementTree.ParseError as error:
        raise ValueError(f"is not whole XML: {error}") from None
    return text


def _smps_part(text: bytes) -> bytes:
    """Returns the text of one of an SMPS model's files, after checking that it has ENDATA."""
    if not re.search(rb"(?im)^ENDATA", text):
        raise ValueError("has a part with no ENDATA line, so that is truncated")
    return text


_CHECKS: dict[str, Callable[[bytes], bytes]] = {
    "opb": _opb,
    "wbo": _opb,
    "cnf": _cnf,
    "fzn": _fzn,
    "nl": _nl,
    "cip": _cip,
    "pip": _pip,
    "osil": _osil,
    "smps": _smps_part,
}
