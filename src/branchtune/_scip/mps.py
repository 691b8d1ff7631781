"""Writes a linear model as MPS, so that SCIP reads back the very same model.

SCIP's own writer rounds the numbers, and its reader then puts the columns in another order.
Either changes the tree.
"""

import math
import re
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pyscipopt import Model

_INFINITY = 1e20
_OBJECTIVE = "Obj"
_PLAIN_NAME = re.compile(r"[A-Za-z_][\w.,#()\[\]-]{0,99}", re.ASCII)
_RESERVED = {_OBJECTIVE.lower(), "rhs", "range", "bound", "marker"}


class Column(NamedTuple):
    """A variable, as an MPS file has it."""

    type: str
    low: float
    high: float
    cost: float


class Row(NamedTuple):
    """A linear constraint, as an MPS file has it."""

    low: float
    high: float
    entries: dict[int, float]
    """The coefficients, by the position of their column."""


class Linear(NamedTuple):
    """All of a linear model that bears on its tree, in SCIP's order."""

    maximize: bool
    offset: float
    columns: list[Column]
    rows: list[Row]


def as_linear(model: Model) -> Linear | None:
    """The model's columns and rows, or None if it has other constraints or negated variables."""
    variables = model.getVars()
    positions = {variable.ptr(): position for position, variable in enumerate(variables)}
    columns = [
        Column(
            variable.vtype(), variable.getLbOriginal(), variable.getUbOriginal(), variable.getObj()
        )
        for variable in variables
    ]
    rows = []
    for constraint in model.getConss():
        if not constraint.isLinear():
            return None
        entries: dict[int, float] = {}
        members = model.getConsVars(constraint) or []
        for variable, value in zip(members, model.getConsVals(constraint) or [], strict=True):
            position = positions.get(variable.ptr())
            if position is None:
                return None
            entries[position] = entries.get(position, 0.0) + value
        nonzero = {position: value for position, value in entries.items() if value}
        rows.append(Row(model.getLhs(constraint), model.getRhs(constraint), nonzero))
    return Linear(model.getObjectiveSense() == "maximize", model.getObjoffset(), columns, rows)


def mps_text(linear: Linear, column_names: Sequence[str], row_names: Sequence[str]) -> str:
    """A linear model's text in MPS. The names are kept if every solver can read them."""
    column_names = _plain(column_names, "x")
    row_names = _plain(row_names, "c")
    sides = [_sides(row) for row in linear.rows]
    lines = ["NAME          model"]
    if linear.maximize:
        lines += ["OBJSENSE", "    MAX"]
    lines += ["ROWS", f" N  {_OBJECTIVE}"]
    lines += [f" {side.sense}  {name}" for side, name in zip(sides, row_names, strict=True)]
    lines += ["COLUMNS", *_column_lines(linear, column_names, row_names), "RHS"]
    if linear.offset:
        lines.append(_line("", "RHS", _OBJECTIVE, -linear.offset))
    ranges = []
    for side, name in zip(sides, row_names, strict=True):
        lines.append(_line("", "RHS", name, side.value))
        if side.range:
            ranges.append(_line("", "RANGE", name, side.range))
    if ranges:
        lines += ["RANGES", *ranges]
    lines.append("BOUNDS")
    for position in _order_of_bounds(linear.columns):
        lines += _bound_lines(linear.columns[position], column_names[position])
    return "\n".join([*lines, "ENDATA", ""])


def _plain(names: Sequence[str], prefix: str) -> Sequence[str]:
    """The names, or numbered ones if any of them would not survive an MPS file."""
    are_unique = len(set(names)) == len(names)
    are_plain = all(_PLAIN_NAME.fullmatch(name) and name.lower() not in _RESERVED for name in names)
    if are_unique and are_plain:
        return names
    return [f"{prefix}{position}" for position in range(len(names))]


def _line(kind: str, first: str, second: str, value: float | None = None) -> str:
    """A line whose fields start where fixed MPS has them, as long as the names are short."""
    number = "" if value is None else repr(value).removesuffix(".0")
    return f" {kind:2} {first:8}  {second:8}  {number}".rstrip()


class _Sides(NamedTuple):
    sense: str
    value: float
    range: float = 0.0


def _sides(row: Row) -> _Sides:
    """A row's sense, right-hand side and range in MPS."""
    if row.low == row.high:
        return _Sides("E", row.high)
    if row.low <= -_INFINITY:
        return _Sides("L", row.high)
    if row.high >= _INFINITY:
        return _Sides("G", row.low)
    # A reader adds the range to one side, which has to give the other to its last digit.
    width = row.high - row.low
    for nearby in (width, math.nextafter(width, 0), math.nextafter(width, math.inf)):
        if row.low + nearby == row.high:
            return _Sides("G", row.low, nearby)
        if row.high - nearby == row.low:
            return _Sides("L", row.high, nearby)
    return _Sides("G", row.low, width)


def _column_lines(
    linear: Linear, column_names: Sequence[str], row_names: Sequence[str]
) -> Iterator[str]:
    """Yields the lines of the COLUMNS section."""
    entries = [[(_OBJECTIVE, column.cost)] for column in linear.columns]
    for row, row_name in zip(linear.rows, row_names, strict=True):
        for position, value in row.entries.items():
            entries[position].append((row_name, value))

    def lines_of(positions: Sequence[int]) -> Iterator[str]:
        for position in positions:
            for row_name, value in entries[position]:
                yield _line("", column_names[position], row_name, value)

    discrete = _binaries_as_listed(linear.columns) + _of_type("INTEGER", linear.columns)
    if discrete:
        yield "    MARKER    'MARKER'                 'INTORG'"
        yield from lines_of(discrete)
        yield "    MARKER    'MARKER'                 'INTEND'"
    yield from lines_of(_of_type("CONTINUOUS", linear.columns))


def _of_type(kind: str, columns: Sequence[Column]) -> list[int]:
    return [position for position, column in enumerate(columns) if column.type == kind]


def _binaries_as_listed(columns: Sequence[Column]) -> list[int]:
    """The binaries' positions in the order of the COLUMNS section, which has the last one first.

    The order from `_order_of_bounds` makes SCIP's reader move it back.
    """
    binaries = _of_type("BINARY", columns)
    return binaries[-1:] + binaries[:-1]


def _order_of_bounds(columns: Sequence[Column]) -> list[int]:
    """The order for the BOUNDS section that makes SCIP's reader restore the columns' order.

    SCIP takes each marked column for binary, and moves it when it meets its bounds. For a general
    integer, it puts the last of those so far in front, and appends the new one. A binary changes
    places with the last binary, so meeting them backwards shifts them all by one.
    """
    remaining = deque(_of_type("INTEGER", columns))
    integers: deque[int] = deque()
    while remaining:
        integers.appendleft(remaining.pop())
        remaining.rotate(-1)
    binaries = reversed(_binaries_as_listed(columns))
    return [*integers, *binaries, *_of_type("CONTINUOUS", columns)]


def _bound_lines(column: Column, name: str) -> list[str]:
    """One variable's lines in the BOUNDS section."""
    if column.type == "BINARY" and column.low < column.high:
        return [_line("BV", "BOUND", name)]
    if column.type != "INTEGER" and column.low == column.high:
        return [_line("FX", "BOUND", name, column.low)]
    lines = []
    if column.low <= -_INFINITY:
        lines.append(_line("MI", "BOUND", name))
    elif column.low != 0 or column.type == "INTEGER":
        lines.append(_line("LO", "BOUND", name, column.low))
    if column.high < _INFINITY:
        lines.append(_line("UP", "BOUND", name, column.high))
    elif lines:
        lines.append(_line("PL", "BOUND", name))
    return lines
