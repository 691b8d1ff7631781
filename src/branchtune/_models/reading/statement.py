"""A model as its file states it."""

import hashlib
import math
import re
from array import array
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

INFINITE = 1e20
"""The size from which every solver takes a number for infinity."""

Product = tuple[str, str, float]

_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:[ed][-+]?[0-9]+)?|inf(?:inity)?)")


class Malformed(ValueError):
    """A model file breaks the rules of its format."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause if line is None else f"line {line}: {cause}")
        self.line = line


def number(token: str, finite: bool = False) -> float:
    """Reads a number strictly: `atof` takes `2,5` for 2, and `float` takes `1_0` and `nan`."""
    if not _NUMBER.fullmatch(lower := token.lower()):
        raise Malformed(f"{token[:40]!r} is not a number")
    value = float(lower.replace("d", "e"))
    if abs(value) < INFINITE:
        return value
    if finite:
        raise Malformed(f"{token[:40]!r} is infinite, which a coefficient cannot be")
    return math.copysign(math.inf, value)


@dataclass(slots=True)
class Constraint:
    """A row of a model file, or its objective."""

    name: str
    entries: dict[str, float]
    low: float = -math.inf
    high: float = math.inf
    kind: Literal["plain", "lazy", "cut"] = "plain"
    products: tuple[Product, ...] = ()
    condition: tuple[str, bool] | None = None
    """The binary variable and its value at which an indicator constraint holds."""


class Sos(NamedTuple):
    """A special ordered set."""

    name: str
    type: int
    weights: dict[str, float]


@dataclass
class Statement:
    """What a model file states, whatever its format."""

    maximize: bool = False
    offset: float = 0.0
    objective: Constraint = field(default_factory=lambda: Constraint("", {}))
    constraints: list[Constraint] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)
    """The variables in order, each with the type that it first has: C, I or B."""
    types: dict[str, str] = field(default_factory=dict)
    """The later changes of type. SCIP orders its variables by them, so their order counts."""
    low: dict[str, float] = field(default_factory=dict)
    high: dict[str, float] = field(default_factory=dict)
    semicontinuous: dict[str, None] = field(default_factory=dict)
    sets: list[Sos] = field(default_factory=list)
    notes: dict[str, str] = field(default_factory=dict)
    """The readings that were taken where solvers disagree or a slip is likely, by kind."""

    def note(self, kind: str, line: int, text: str) -> None:
        """Records a warning on how an ambiguous line was read, keeping only the first of each
        `kind`."""
        self.notes.setdefault(kind, f"line {line}: {text}")

    def type_of(self, name: str) -> str:
        """A variable's type, as one of SCIP's letters."""
        return self.types.get(name) or self.columns[name]

    def bounds_of(self, name: str) -> tuple[float, float]:
        """A variable's lower and upper bound."""
        low, high = self.low.get(name, 0.0), self.high.get(name, math.inf)
        return (max(low, 0.0), min(high, 1.0)) if self.type_of(name) == "B" else (low, high)

    def set_bound(self, side: dict[str, float], name: str, value: float, line: int) -> None:
        """Sets one bound of a variable, and notes if the file has set it before."""
        if value == (math.inf if side is self.low else -math.inf):
            raise Malformed(f"{name} can take no value with a bound of {value}")
        if side.get(name, value) != value:
            self.note("twice", line, f"{name} has this bound twice; the last one counts")
        side[name] = value

    @property
    def is_quadratic(self) -> bool:
        """Whether the objective or any row has a product of variables."""
        return any(row.products for row in (self.objective, *self.constraints))

    @property
    def is_plain(self) -> bool:
        """Whether the model has no quadratic terms, indicators, SOS or semi-continuous
        variables."""
        special = any(row.condition for row in self.constraints)
        return not (special or self.is_quadratic or self.semicontinuous or self.sets)

    def check(self) -> None:
        """Raises if the file, read to its end, is no valid model."""
        if not self.columns:
            raise Malformed("holds no variables")
        for row in self.constraints:
            if row.low == math.inf or row.high == -math.inf:
                raise Malformed(f"nothing can meet the infinite side of the row {row.name!r}")
            if row.condition and (row.products or not self._is_binary(row.condition[0])):
                raise Malformed(f"the indicator {row.name!r} needs a binary and a linear row")
        for name in self.semicontinuous:
            if self.bounds_of(name)[0] < 0:
                raise Malformed(f"{name} is semi-continuous, and its lower bound is negative")
        self._note_wide_binaries()

    def _note_wide_binaries(self) -> None:
        """Records a warning if a binary variable has bounds outside 0 and 1."""
        wide = [name for name, low in self.low.items() if low < 0]
        wide += [name for name, high in self.high.items() if 1 < high < math.inf]
        binaries = [name for name in wide if self.type_of(name) == "B"]
        if binaries:
            self.notes["wide"] = f"{binaries[0]} is binary, so its bounds are narrowed to 0 and 1"

    def _is_binary(self, name: str) -> bool:
        low, high = self.bounds_of(name)
        return self.type_of(name) != "C" and low >= 0 and high <= 1

    def digest(self) -> str:
        """A hash of the model that ignores its file's comments, layout and row names."""
        names = sorted(self.columns)
        columns = [(self.type_of(name) == "C", *self.bounds_of(name)) for name in names]
        whole = (self.maximize, self.offset + 0.0, names, self.sets, [*self.semicontinuous])
        code = hashlib.sha256(repr(whole).encode())
        code.update(array("d", [value + 0.0 for column in columns for value in column]))
        code.update(array("d", [self.objective.entries.get(name, 0) + 0.0 for name in names]))
        for row in self.constraints:
            code.update(" ".join(row.entries).encode())
            code.update(array("d", (row.low + 0.0, row.high + 0.0, *row.entries.values())))
        rest = [(r.products, r.condition) for r in (self.objective, *self.constraints)]
        code.update(repr([each for each in rest if any(each)]).encode())
        return code.hexdigest()[:24]
