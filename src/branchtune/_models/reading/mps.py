"""MPS, free or in fixed columns."""

import math
import re
from collections.abc import Callable, Iterator
from typing import Any

from branchtune._models.reading.statement import (
    INFINITE,
    Constraint,
    Malformed,
    Sos,
    Statement,
    number,
)

Lines = Iterator[list[str]]

_HEADER = re.compile(
    r"\n(?![ \t*\n])(?:(rows|lazycons|usercuts|columns|rhs|ranges|bounds|sos|indicators|quadobj"
    r"|qmatrix|endata)[ \t]*(?=\n)|(name|objsense?|objname|qsection|qcmatrix)(?=\s))",
    re.IGNORECASE,
)
_PULP_SENSE = re.compile(r"(?im)^\*SENSE:[ \t]*(max|min)")
_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})(?: {11}.{0,8}| *)")
_WITH_VALUE = {"UP", "LO", "FX", "LI", "UI", "SC", "SI"}
_WITHOUT_VALUE = {"FR", "MI", "PL", "BV"}


def parse_mps(text: str) -> Statement:
    """Parses the text of an MPS file as free MPS, or if that fails as fixed-column MPS."""
    try:
        return _Reader(str.split).read(text)
    except Malformed as free:
        try:
            return _Reader(_fixed_fields).read(text)
        except Malformed as fixed:
            raise fixed if (fixed.line or math.inf) > (free.line or math.inf) else free from None


def _fixed_fields(line: str) -> list[str]:
    """A line's fields by the columns of fixed MPS."""
    if match := _FIXED.fullmatch(line.ljust(61)):
        return [field.strip() for field in match.groups() if field.strip()]
    if len(fields := line.split()) > 1 and "'MARKER'" not in line.upper():
        raise Malformed("is not in fixed columns, though an earlier line can only be read in those")
    return fields


class _Reader:
    """Reads the text of one MPS file, with a given way to split its lines."""

    def __init__(self, fields: Callable[[str], list[str]]) -> None:
        self._fields = fields
        self._model = Statement()
        self._rows: dict[str, Constraint] = {}
        self._senses: dict[str, str] = {}
        self._sides: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self._sets: dict[str, str] = {}
        self._said: dict[str, str] = {}
        self._negative: dict[str, int] = {}
        self._line = 0

    def read(self, text: str) -> Statement:
        """Reads every section of an MPS file, and returns what it states."""
        text = f"\n{text}\n"
        headers = list(_HEADER.finditer(text))
        names = [(header[1] or header[2]).upper() for header in headers]
        if "ENDATA" not in names:
            raise Malformed("has no ENDATA line, so it is truncated or not in MPS format")
        starts = [0, *(header.end() for header in headers)]
        ends = [*(header.start() for header in headers), len(text)]
        first = 0
        for section, start, end in zip(["", *names], starts, ends, strict=True):
            if section == "ENDATA":
                self._ignore(text[start:], first)
                break
            body = text[start:end].split("\n")
            try:
                self._section(section, body, first)
            except Malformed as error:
                raise Malformed(str(error), self._line) from None
            first += len(body)
        return self._finish(_PULP_SENSE.search(text, 0, starts[1] + 1000))

    def _lines(self, body: list[str], first: int) -> Lines:
        """Yields the fields of each line of a section, without comments."""
        split = self._fields
        for self._line, line in enumerate(body, first):
            if line and line[0] != "*" and (fields := split(line)):
                if "$" in line:  # starts a comment from the third field on
                    cut = (n for n, field in enumerate(fields) if n > 1 and field == "$")
                    fields = fields[: next(cut, None)]
                yield fields

    def _ignore(self, rest: str, line: int) -> None:
        """Notes any text after ENDATA, and raises if that holds more sections."""
        if _HEADER.search(rest):
            raise Malformed("more sections follow ENDATA, and solvers disagree on them", line)
        if re.search(r"(?m)^[ \t]*[^*\s]", rest):
            self._model.note("after", line, "the text after ENDATA is ignored")

    def _section(self, name: str, body: list[str], first: int) -> None:
        """Reads one section, by its name."""
        lines = self._lines(body, first)
        if name in ("ROWS", "LAZYCONS", "USERCUTS"):
            self._declare(lines, {"ROWS": "plain", "LAZYCONS": "lazy", "USERCUTS": "cut"}[name])
        elif name in ("RHS", "RANGES"):
            self._read_sides(lines, name)
        elif name.startswith("Q"):
            self._read_products(lines, name)
        elif name.startswith("OBJ"):
            self._read_word(lines, name[:7])
        elif name in ("", "NAME"):
            for fields in lines:
                if not name or self._line > first:
                    raise _unexpected(fields, "a section such as ROWS")
        else:
            getattr(self, f"_read_{name.lower()}")(lines)

    def _read_word(self, lines: Lines, key: str) -> None:
        """Reads a section of one word, which is OBJSENSE or OBJNAME."""
        for fields in lines:
            is_sense = re.fullmatch(r"(?i)(max|min)(imi[sz]e|imum)?", fields[0])
            if len(fields) > 1 or key in self._said or (key == "OBJSENS" and not is_sense):
                raise _unexpected(fields, "MAX or MIN, once" if key == "OBJSENS" else "one name")
            self._said[key] = fields[0]
        if key not in self._said:
            raise Malformed("OBJSENSE or OBJNAME is empty")

    def _declare(self, lines: Lines, kind: Any) -> None:
        """Reads the rows' senses and names from ROWS, LAZYCONS or USERCUTS."""
        for fields in lines:
            if len(fields) != 2 or (sense := fields[0].upper()) not in ("N", "E", "L", "G"):
                raise _unexpected(fields, "N, E, L or G and a row's name")
            if (name := fields[1]) in self._rows:
                raise Malformed(f"two rows have the name {name!r}")
            self._rows[name], self._senses[name] = Constraint(name, {}, kind=kind), sense

    def _row(self, name: str) -> Constraint:
        """The row of this name, which has to be declared."""
        if name not in self._rows:
            raise Malformed(f"{name[:80]!r} is not among the ROWS")
        return self._rows[name]

    def _column(self, name: str) -> str:
        """Returns a column's name, after checking that COLUMNS has declared it."""
        if name not in self._model.columns:
            raise Malformed(f"{name[:80]!r} is not among the COLUMNS")
        return name

    def _read_columns(self, lines: Lines) -> None:
        """Reads COLUMNS, which is most of a file, so the usual line takes few steps."""
        columns, kind, column = self._model.columns, "C", ""
        entries_of = {name: row.entries for name, row in self._rows.items()}
        for fields in lines:
            size = len(fields)
            if size != 3 and size != 5:
                raise _unexpected(fields, "a column, and one or two rows that each end in a number")
            if fields[0] != column or fields[1] not in entries_of:
                if fields[1].upper() == "'MARKER'":
                    wanted, kind = ("'INTORG'", "B") if kind == "C" else ("'INTEND'", "C")
                    if " ".join(fields[2:]).upper() != wanted:
                        raise _unexpected(fields, f"the marker {wanted}")
                    column = ""
                    continue
                if fields[0] != column and fields[0] in columns:
                    raise Malformed(f"the entries of the column {fields[0]!r} are not together")
                columns[column := fields[0]] = kind
            for position in (1, 3) if size == 5 else (1,):
                token = fields[position + 1]
                try:
                    entries, value = entries_of[fields[position]], float(token)
                    if not -INFINITE < value < INFINITE or "_" in token:
                        raise ValueError
                except (KeyError, ValueError):
                    entries, value = self._row(fields[position]).entries, number(token, finite=True)
                if column in entries:
                    raise Malformed(f"{column!r} is in the row {fields[position]!r} twice")
                entries[column] = value
        if kind != "C":
            self._model.note("marker", self._line, "'INTORG' lasts to the end of the COLUMNS")

    def _one_set(self, section: str, name: str) -> None:
        """Raises if RHS, RANGES or BOUNDS has more than one named vector."""
        if (first := self._sets.setdefault(section, name)) != name:
            raise Malformed(f"{section} has the sets {first!r} and {name!r}; keep only one")

    def _read_sides(self, lines: Lines, section: str) -> None:
        """Reads the RHS or the RANGES section."""
        for fields in lines:
            if not 2 <= len(fields) <= 5:
                raise _unexpected(fields, "one or two rows that each end in a number")
            self._one_set(section, fields.pop(0) if len(fields) % 2 else "")
            for name, token in zip(fields[::2], fields[1::2], strict=True):
                if self._row(name).name in self._sides[section]:
                    raise Malformed(f"{name!r} is under {section} twice")
                self._sides[section][name] = number(token, finite=self._senses[name] == "N")

    def _read_bounds(self, lines: Lines) -> None:
        model = self._model
        for fields in lines:
            kind, *rest = fields[0].upper(), *fields[1:]
            valued = kind in _WITH_VALUE or len(rest) == 3
            if len(rest) == 2 and not valued:  # a set and a column, or a column and a number
                valued = rest[0] in model.columns and rest[1] not in model.columns
            if not (kind in _WITH_VALUE or kind in _WITHOUT_VALUE) or len(rest) - valued not in (
                1,
                2,
            ):
                raise _unexpected(fields, "a kind of bound such as UP, a column and a number")
            value = number(rest.pop()) if valued else 0.0
            self._one_set("BOUNDS", rest[0] if len(rest) == 2 else "")
            if (name := rest[-1]) not in model.columns and " " not in name:
                model.columns[name] = "C"
                model.note("unused", self._line, f"{name} has a bound, but is in no row")
            self._bound(kind, self._column(name), value)

    def _bound(self, kind: str, name: str, value: float) -> None:
        """Applies one line of the BOUNDS section."""
        model, line = self._model, self._line
        low = {"LO": value, "LI": value, "FX": value, "FR": -math.inf, "MI": -math.inf, "BV": 0.0}
        if kind in low:
            model.set_bound(model.low, name, low[kind], line)
        if kind not in ("LO", "LI", "MI"):
            high = 1.0 if kind == "BV" else math.inf if kind in ("FR", "PL") else value
            if kind in ("SC", "SI"):
                model.semicontinuous[name] = None
                if high <= 0:
                    raise Malformed(f"solvers disagree on a semi-continuous bound of {high:g}")
            model.set_bound(model.high, name, high, line)
            if high < 0:
                self._negative[name] = line
        # A marked column is binary only as long as it has no other bound.
        was = model.type_of(name)
        if kind == "BV":
            model.types.pop(name, None)
            model.types[name] = "B"
        elif kind in ("LI", "UI", "SI") or (was == "B" and (kind, value) != ("UP", 1)):
            model.types[name] = "I"

    def _read_sos(self, lines: Lines) -> None:
        sets = self._model.sets
        for fields in lines:
            if fields[0].upper() in ("S1", "S2") and fields[0] not in self._model.columns:
                names = [name for name in fields[1:] if name != "SOS"] or [f"sos{len(sets)}"]
                sets.append(Sos(names[0], int(fields[0][1]), {}))
                continue
            fields = " ".join(fields).rsplit(":", 1) if len(fields) == 1 else fields
            if not sets or len(fields) < 2 or fields[:-2] not in ([], [sets[-1].name]):
                raise _unexpected(fields, "S1 or S2, or a column and its weight")
            sets[-1].weights[self._column(fields[-2])] = number(fields[-1], finite=True)

    def _read_indicators(self, lines: Lines) -> None:
        for fields in lines:
            if len(fields) != 4 or fields[0].upper() != "IF" or number(fields[3]) not in (0, 1):
                raise _unexpected(fields, "IF, a row, a column, and 0 or 1")
            self._row(fields[1]).condition = self._column(fields[2]), number(fields[3]) == 1

    def _read_products(self, lines: Lines, section: str) -> None:
        """Reads the quadratic terms of a QUADOBJ, QMATRIX, QSECTION or QCMATRIX section.

        QUADOBJ and QSECTION list half of the matrix. All but QCMATRIX halve `x'Qx`.
        """
        row, products = self._model.objective, {}
        if section in ("QSECTION", "QCMATRIX"):
            name = " ".join(next(lines, []))
            if self._row(name).name != self._objective_name():
                row = self._rows[name]
                if section == "QSECTION":
                    raise Malformed("solvers disagree on QSECTION for a constraint; use QCMATRIX")
        is_half = section in ("QUADOBJ", "QSECTION")
        for fields in lines:
            if len(fields) != 3:
                raise _unexpected(fields, "two columns and a number")
            first, second = self._column(fields[0]), self._column(fields[1])
            if (first, second) in products or (is_half and (second, first) in products):
                raise Malformed(f"{first} times {second} is under {section} twice")
            whole = section == "QCMATRIX" or (is_half and first != second)
            products[first, second] = number(fields[2], finite=True) / (1 if whole else 2)
        row.products += tuple((*pair, value) for pair, value in products.items())

    def _objective_name(self) -> str | None:
        free = [name for name, sense in self._senses.items() if sense == "N"]
        if (named := self._said.get("OBJNAME")) and named not in free:
            raise Malformed(f"OBJNAME names {named!r}, which is no free row")
        return named or next(iter(free), None)

    def _finish(self, comment: re.Match[str] | None) -> Statement:
        """Completes the model from the sections that were read, and checks it."""
        model, sides = self._model, self._sides["RHS"]
        senses = {
            word[:3].lower() for word in (self._said.get("OBJSENS"), comment and comment[1]) if word
        }
        if len(senses) > 1:
            raise Malformed("OBJSENSE and the comment *SENSE contradict each other")
        model.maximize = senses == {"max"}
        if objective := self._objective_name():
            model.objective.entries = self._rows[objective].entries
            model.offset = -sides.get(objective, 0.0)
        for name, row in self._rows.items():
            if (sense := self._senses[name]) != "N":  # further free rows constrain nothing
                side, width = sides.get(name, 0.0), self._sides["RANGES"].get(name)
                if sense == "E":
                    sense, width = "L" if (width or 0) < 0 else "G", width or 0
                reach = math.inf if width is None else abs(width)
                far = math.inf if math.isinf(reach) else reach + (side if sense == "G" else -side)
                row.low, row.high = (side, far) if sense == "G" else (-far, side)
                model.constraints.append(row)
        for name, line in self._negative.items():
            if name not in model.low:
                model.low[name] = -math.inf
                reading = "so its lower bound is taken as minus infinity, as CPLEX and Gurobi do"
                model.note("negative", line, f"{name} has a negative upper bound, {reading}")
        unbounded = (n for n, kind in model.columns.items() if kind == "B" and n not in model.high)
        if name := next((name for name in unbounded if name not in model.low), ""):
            model.notes["binary"] = (
                f"integer columns with no bounds, like {name}, are taken as binary"
            )
        model.check()
        return model


def _unexpected(fields: list[str], wanted: str) -> Malformed:
    return Malformed(f"expected {wanted}, not {' '.join(fields)[:80]!r}")
