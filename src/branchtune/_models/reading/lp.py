"""Reads the LP format."""

import difflib
import math
import re
from collections.abc import Iterator
from typing import Any

from branchtune._common.numbers import at_most
from branchtune._models.reading.lp_terms import SENSE, UNSIGNED, VALUE, At, Dialect, expected
from branchtune._models.reading.statement import (
    Constraint,
    Malformed,
    Sos,
    Statement,
    number,
)

_SECTIONS = {
    "objective": r"(?:max|min)(?:imi[sz]e|imum)?",
    "plain": r"subject[ \t]+to|such[ \t]+that|s\.?t\.?",
    "lazy": r"lazy[ \t]+constraints(?:[ \t]+-?[0-3](?=[ \t]*\n))?",
    "cut": r"user[ \t]+cuts",
    "unsupported": r"(?:general[ \t]+constraints|gencons|pwlobj|pwl|scenario \S+)(?=[ \t]*\n)",
    "bounds": r"bounds?",
    "I": r"gen|generals?|integers?",
    "B": r"bin|binary|binaries",
    "semi": r"semi-continuous|semis?",
    "sos": r"sos",
    "end": r"end",
}
_HEADER = re.compile(
    r"\n([ \t]*+)(?=[a-z])(?:"
    + "|".join(f"(?P<{name}>{words})" for name, words in _SECTIONS.items())
    + r")(?::(?=[ \t]*\n)(?<=to:)|(?=\s)(?![ \t]*[:<>=*^]))",
    re.IGNORECASE,
)
_INTEGER_SECTIONS = ("I", "B")
_NO_END = "has no End line, so it is truncated or not in LP format"
_KEYWORDS = ("bounds", "generals", "integers", "binary", "binaries", "semi-continuous", "end")

_COMMENT = re.compile(r"\\[^\n]*")
_GUROBI = re.compile(r"(?m)^\\ LP format - for model browsing")
_SIDE = re.compile(rf"\s*+({VALUE})")
_SIDE_BEFORE_LABEL = re.compile(
    r"\s*+([-+]?\s*(?>[0-9]++\.?[0-9]*+|\.[0-9]+)(?:[eE][-+][0-9]+)?+)(?![eE][0-9])(?=[^\W\d])"
)
"""A side that the next row's name follows with no space. In `1e2x:`, either may own the `e2`."""
_LEFT_SIDE = re.compile(rf"\s*+({VALUE})\s*({SENSE})(?!\s*{VALUE}[ \t]*(?:\n|\Z))")
_HYPHEN = re.compile(r"-(?<=[^\W\d]-)[^\W\d]\w*(?=\s+[-+<>=]+\s)")
_AFTER_NAME = re.compile(r"[ \t]*\n+([ \t]?)")
_LINE_END, _BLANK = re.compile(r"[ \t]*(?:\n|\Z)"), re.compile(r"\s*+\Z")


def parse_lp(text: str, from_gurobi: bool = False) -> Statement:
    """Parses the text of an LP file into its variables, objective and constraints."""
    gurobi = from_gurobi or bool(_GUROBI.search(text, 0, 2000))
    text = "\n" + _COMMENT.sub("", text) + "\n"
    try:
        return _Reader(text, gurobi).read()
    except At as error:
        raise Malformed(str(error), text.count("\n", 0, error.position)) from None


def _value(token: str) -> float:
    """Parses a number that may have spaces after its sign."""
    return number("".join(token.split()))


def _direction(sense: str) -> str:
    """Reduces any spelling of a constraint's sense, such as `=<`, to `<`, `>` or `=`."""
    return "<" if "<" in sense else ">" if ">" in sense else "="


class _Reader:
    """Reads the text of one LP file."""

    def __init__(self, text: str, gurobi: bool) -> None:
        self._text, self._dialect, self._model = text, Dialect(gurobi), Statement()
        self._gurobi, self._counted = gurobi, (0, 0)
        name = self._dialect.name
        self._condition = re.compile(rf"\s*+({name})\s*=\s*([01])\s*->")
        self._bound = re.compile(
            rf"\s*+(?:({VALUE})\s*({SENSE})\s*)?({name})"
            rf"(?:\s*({SENSE})\s*({VALUE})|[ \t]+((?i:free))(?!\S))?"
        )

    def read(self) -> Statement:
        """Reads every section of the LP file, and returns what it states."""
        text, model = self._text, self._model
        headers = list(_HEADER.finditer(text))
        sections = [header.lastgroup for header in headers]
        if "end" not in sections and not (sections and sections[-1] in _INTEGER_SECTIONS):
            raise Malformed(_NO_END)
        if text[: headers[0].start()].strip():
            raise expected(text, 0, "Minimize or Maximize")
        header: re.Match[str] | None = headers[0]
        later, seen = iter(headers[1:]), set[str]()
        while header and (section := str(header.lastgroup)) != "end":
            start, following = header.end(), self._next_header(later, margin=headers[0][1])
            end = following.start() if following else len(text)
            if not following and not self._may_end_a_file(section, start):
                raise Malformed(_NO_END)
            if (section == "objective" and header is not headers[0]) or section == "unsupported":
                raise At(start, f"{header[section]!r} is unsupported here")
            if section == "objective":
                model.maximize = header[section].lower().startswith("max")
                self._read_objective(start, end)
            elif section in ("plain", "lazy", "cut"):
                if section == "plain" and seen - {"objective"}:
                    raise At(start, f"{header[section]!r} has to follow the objective, once")
                self._read_constraints(start, end, section)
            else:
                self._read_declarations(start, end, section)
            header = following
            seen.add(section)
        if header is None:
            self._note_continuous_variables()
        elif next(later, None):
            raise At(header.end(), "more sections follow End")
        elif text[header.end() :].strip():
            model.note("after", self._line(header.end()), "the text after End is ignored")
        model.check()
        return model

    def _may_end_a_file(self, section: str, start: int) -> bool:
        """Whether a last section with no End lists integer variables, and ends in a whole name."""
        if section not in _INTEGER_SECTIONS:
            return False
        names = self._text[start:].split()
        return bool(names) and names[-1] in self._model.columns

    def _note_continuous_variables(self) -> None:
        """Warns of the variables whose type a file without End may have lost."""
        model = self._model
        continuous = [name for name in model.columns if model.type_of(name) == "C"]
        if continuous:
            model.notes["end"] = (
                f"has no End line, and leaves {', '.join(at_most(3, continuous))} continuous; "
                "if that is not meant, the file is truncated"
            )

    def _next_header(self, later: Iterator[re.Match[str]], margin: str) -> re.Match[str] | None:
        """The next of the `later` keyword matches that really starts a section, or None.

        A keyword that also names a variable is the variable where it is indented beyond `margin` or
        starts a bound or a sum. Alone on an unindented line it is ambiguous, which is an error.
        """
        for header in later:
            indented = len(header[1]) > len(margin)
            if indented and re.match(r"[ \t]*[-+]", self._text[header.end() : header.end() + 80]):
                continue
            if (word := header[str(header.lastgroup)]) not in self._model.columns:
                return header
            if not indented and _LINE_END.match(self._text, header.end()):
                cause = f"{word!r} could start a section or be the variable; rename the variable"
                raise At(header.end(), cause)
        return None

    def _line(self, position: int) -> int:
        """The line of a position in the text. Positions must never go back."""
        counted, lines = self._counted
        self._counted = position, lines + self._text.count("\n", counted, position)
        return self._counted[1]

    def _labelled(self, start: int, end: int) -> tuple[str, int]:
        """The row name such as `c1:` at `start`, or an empty one, and the position after it."""
        label = self._dialect.label.match(self._text, start, end)
        return (label[1][:-1].rstrip(), label.end()) if label else ("", start)

    def _read_objective(self, start: int, end: int) -> None:
        name, start = self._labelled(start, end)
        entries, constant, products, divisor = self._sum(start, end)
        if products and divisor != 2:
            raise At(end, "solvers disagree on an objective's [ ... ] without / 2 after it")
        self._model.objective = Constraint(name, entries, products=products)
        self._model.offset = constant

    def _sum(self, start: int, end: int) -> Any:
        """Parses the expression between two positions into its linear terms, constant, quadratic
        terms and their divisor."""
        return self._dialect.sum(self._text, start, end, self._model.columns)

    def _read_constraints(self, position: int, end: int, kind: Any) -> None:
        text = self._text
        if not self._gurobi and (joined := _HYPHEN.search(text, position, end)):
            reading = f"{joined[0]!r} is read as a term of its own, not as the end of a name"
            self._model.note("hyphen", self._line(joined.start()), reading)
        while not _BLANK.match(text, position, end):
            name, position = self._labelled(position, end)
            row = Constraint(name, {}, kind=kind)
            try:
                position = self._read_row(row, position, end)
            except At as error:
                which = repr(name) if name else f"number {len(self._model.constraints) + 1}"
                raise At(error.position, f"{error} (in the row {which})") from None
            self._model.constraints.append(row)

    def _read_row(self, row: Constraint, position: int, end: int) -> int:
        """Fills in the row whose name ends at `position`, and returns where the row ends."""
        text = self._text
        if condition := self._condition.match(text, position, end):
            row.condition, position = (condition[1], condition[2] == "1"), condition.end()
            self._model.columns.setdefault(condition[1], "C")
        left = _LEFT_SIDE.match(text, position, end)
        position = left.end() if left else position
        sense = self._dialect.sense.search(text, position, end)
        row.entries, constant, row.products, _ = self._sum(
            position, sense.start() if sense else end
        )
        if not sense:
            raise At(end, "the last constraint has no <=, >= or =")
        if constant:
            raise At(sense.start(), "solvers disagree on a constant among a row's terms")
        side = self._side(sense.end(), end)
        if not side or sense[0] in ("<>", "><", "<<", ">>"):
            raise expected(text, sense.start(), "<=, >= or = and a number")
        position, direction = side.end(), _direction(sense[0])
        if not (_LINE_END.match(text, position, end) or self._labelled(position, end)[0]):
            raise expected(text, position, "the end of the constraint")
        sides = [(direction, _value(side[1]))]
        if left:
            if _direction(left[2]) != direction or direction == "=":
                raise At(position, "a range needs <= twice or >= twice")
            sides.append((">" if direction == "<" else "<", _value(left[1])))
        for direction, value in sides:
            row.low = row.low if direction == "<" else value
            row.high = row.high if direction == ">" else value
        return position

    def _side(self, position: int, end: int) -> re.Match[str] | None:
        """The match of a row's right-hand side at a position, or None."""
        if side := _SIDE.match(self._text, position, end):
            return side
        side = _SIDE_BEFORE_LABEL.match(self._text, position, end)
        return side if side and self._labelled(side.end(), end)[0] else None

    def _read_declarations(self, start: int, end: int, section: str) -> None:
        """Reads a section of bounds, SOS constraints, or integer, binary or semi-continuous
        variables."""
        if section == "bounds":
            self._read_bounds(start, end)
        elif section == "sos":
            self._read_sets(start, end)
        else:
            model, words = self._model, self._text[start:end].split()
            if section == "B" and model.columns.keys() >= {*words}:
                model.types.update(dict.fromkeys(words, section))
                return
            for word in re.compile(r"\S+").finditer(self._text, start, end):
                name = self._known(word[0], word.start())
                if section == "semi":
                    model.semicontinuous[name] = None
                elif model.types.get(name) != "B":
                    model.types[name] = section

    def _known(self, name: str, position: int) -> str:
        """Returns a declared variable's name, and adds the variable if no row has it, unless the
        name looks like a misspelt keyword."""
        model = self._model
        if name not in model.columns:
            after = _AFTER_NAME.match(self._text, position + len(name))
            like = bool(_HEADER.match(f"\n{name}\n"))
            if after:  # alone on its line, as a misspelt keyword would be
                like |= bool(difflib.get_close_matches(name.lower(), _KEYWORDS, 1, 0.8))
                like |= self._text[position - 1] == "\n" and bool(after[1])
            if like or not re.fullmatch(self._dialect.name, name):
                raise expected(
                    self._text, position, "a variable, or a section on a line of its own"
                )
            model.columns[name] = "C"
            model.note("unused", self._line(position), f"{name} is declared, but is in no row")
        return name

    def _read_bounds(self, position: int, end: int) -> None:
        text, model = self._text, self._model
        while not _BLANK.match(text, position, end):
            bound = self._bound.match(text, position, end)
            left, before, name, after, right, free = bound.groups("") if bound else [""] * 6
            ranged = (
                left and right and {_direction(before), _direction(after)} not in ({"<"}, {">"})
            )
            if not bound or not (left or right or free) or ranged or (left and free):
                raise expected(text, position, "a bound such as 0 <= x <= 1, or x free")
            if name not in model.columns and not _LINE_END.match(text, bound.end()):
                raise expected(text, position, "one bound on a line")
            name, line = self._known(name, bound.start(3)), self._line(bound.end())
            sides = [(">", -math.inf), ("<", math.inf)] if free else []
            if left:
                sides.append(({"<": ">", ">": "<", "=": "="}[_direction(before)], _value(left)))
            if right:
                sides.append((_direction(after), _value(right)))
            try:
                for direction, value in sides:
                    if direction != "<":
                        model.set_bound(model.low, name, value, line)
                    if direction != ">":
                        model.set_bound(model.high, name, value, line)
            except Malformed as error:
                raise At(bound.end(), str(error)) from None
            if model.high.get(name, 0) < 0 and name not in model.low:
                reading = "and keeps its lower bound of 0 unless it is given another"
                model.note("negative", line, f"{name} has a negative upper bound, {reading}")
            position = bound.end()

    def _read_sets(self, position: int, end: int) -> None:
        """Reads the SOS section."""
        text, sets = self._text, self._model.sets
        opening = re.compile(r"\s*+(?:(\S+?)\s*:\s*)?[sS]([12])\s*::")
        member = re.compile(rf"\s*+(\S+?)\s*:\s*([-+]?{UNSIGNED})(?!\S)")
        while not _BLANK.match(text, position, end):
            if found := opening.match(text, position, end):
                sets.append(Sos(found[1] or f"sos{len(sets)}", int(found[2]), {}))
            elif sets and (found := member.match(text, position, end)):
                sets[-1].weights[self._known(found[1], found.start(1))] = number(found[2])
            else:
                raise expected(text, position, "a set such as s1: S1:: x:1 y:2")
            position = found.end()
