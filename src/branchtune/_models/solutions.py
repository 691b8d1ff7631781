"""What a .solu file knows of each model's optimum, and the solves that contradict it."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property, partial
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from branchtune._common.errors import BranchtuneError
from branchtune._common.numbers import is_worse
from branchtune._models.reading.statement import INFINITE, number
from branchtune._models.reading.text import PACKINGS, text_of
from branchtune._models.reading.unpack import FORMATS

_MAX_BYTES = 2**26
_LINE = re.compile(r"=([a-z ]+)=\s*(\S+)\s*(\S*).*", re.IGNORECASE)
_PACKING = re.compile(rf"\.({'|'.join(PACKINGS)})$", re.IGNORECASE)
_EXTENSION = re.compile(r"\.[a-z]{2,4}$", re.IGNORECASE)
_FORMAT = re.compile(rf"\.({'|'.join(FORMATS)})$", re.IGNORECASE)

_STATUSES = {
    "opt": "optimal",
    "best": "feasible",
    "feas": "feasible",
    "inf": "infeasible",
    "unbd": "unbounded",
    "unkn": None,
    "bestdual": "bound",
}
_NO_OPTIMUM = "infeasible or unbounded"


def key_for(model: object, keys: Collection[str]) -> str | None:
    """The one of `keys`, the names in a .solu file or a folder of start solutions, that best
    matches a model's file name, or None.

    For `air03.mps.gz` that is the name itself, `air03.mps`, `air03`, or at last `air03.lp`.
    """
    file_name = PurePath(str(model)).name
    unpacked_name = _PACKING.sub("", file_name)
    stem = _EXTENSION.sub("", unpacked_name)
    bare = _FORMAT.sub("", _PACKING.sub("", stem))  # an exported model is named `air03.lp.mps`
    endings = ["", *(f".{packing}" for packing in PACKINGS)]
    in_any_format = (f"{bare}.{extension}{ending}" for extension in FORMATS for ending in endings)
    for key in (str(model), file_name, unpacked_name, stem, bare, *in_any_format):
        if key in keys:
            return key
    return None


class Line(NamedTuple):
    """A line of a .solu file. Its value is read only if its model is in use."""

    path: Path
    number: int
    tag: str
    text: str


class Fact(NamedTuple):
    """What one line of a .solu file says of a model."""

    status: str
    value: float | None
    line: Line


def read_optima(path: Path) -> "Optima":
    """Reads a .solu file."""
    text = text_of(path, _MAX_BYTES)
    if not text.strip():
        raise BranchtuneError(f"{path}: the file is empty")
    lines: dict[str, list[Line]] = {}
    for position, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.startswith("#"):
            continue
        match = _LINE.fullmatch(line)
        if not match:
            raise BranchtuneError(
                f"{path}: line {position}: expected a line such as `=opt= air03 340160`"
            )
        tag, name, value = match.groups()
        tag = tag.lower().replace(" ", "")
        lines.setdefault(name, []).append(Line(path, position, tag, value))
    return Optima(lines)


class Optima:
    """The lines of a .solu file, by the name of their model."""

    def __init__(self, lines: Mapping[str, list[Line]]) -> None:
        self._lines = lines

    def says_something_of(self, model: object) -> bool:
        """Whether the .solu file has a line for a model."""
        return bool(self._facts(model))

    def record(self, model: object) -> dict[str, Any]:
        """What the .solu file lists for a model, as `known_status`, `known_objective` and, if the
        file has dual bounds, `known_bound`."""
        facts = self._facts(model)
        bounds = [fact.value for fact in facts if fact.status == "bound"]
        answers = [fact for fact in facts if fact.status != "bound"]
        record: dict[str, Any] = {"known_status": None, "known_objective": None}
        if answers:
            answer = max(answers, key=_rank)
            record = {"known_status": answer.status, "known_objective": answer.value}
        if self._has_bounds:
            record["known_bound"] = bounds[-1] if bounds else None
        return record

    def conflicts(self, model: object) -> list[str]:
        """A warning for each line of the .solu file on a model that contradicts the line that is
        used."""
        answers = [fact for fact in self._facts(model) if fact.status != "bound"]
        if not answers:
            return []
        counting = max(answers, key=_rank)
        return [
            f"{fact.line.path} has {_as_words(fact.status, fact.value)} for {model} in line "
            f"{fact.line.number}, but {_as_words(counting.status, counting.value)} in line "
            f"{counting.line.number}, which counts."
            for fact in answers
            if _disagree(fact, counting)
        ]

    @cached_property
    def _has_bounds(self) -> bool:
        return any(line.tag == "bestdual" for lines in self._lines.values() for line in lines)

    def _facts(self, model: object) -> list[Fact]:
        """The status and value of each line that the .solu file has on a model."""
        key = key_for(model, self._lines)
        facts = [_fact(line) for line in self._lines[key]] if key else []
        return [fact for fact in facts if fact]


def _fact(line: Line) -> Fact | None:
    """Parses a line of a .solu file into a status and a value, or None if it says nothing is
    known."""
    place = f"{line.path}: line {line.number}"
    if line.tag not in _STATUSES:
        tags = ", ".join(f"={tag}=" for tag in _STATUSES)
        raise BranchtuneError(f"{place}: ={line.tag[:20]}= is none of {tags}")
    status = _STATUSES[line.tag]
    if status is None:
        return None
    if line.tag not in ("opt", "best", "bestdual"):
        return Fact(status, None, line)
    try:
        value = number(line.text)
    except ValueError:
        raise BranchtuneError(f"{place}: expected a number, not {line.text[:40]!r}") from None
    if math.isfinite(value):
        return Fact(status, value, line)
    return Fact(_NO_OPTIMUM, None, line) if status == "optimal" else None


def _rank(fact: Fact) -> tuple[bool, bool, int]:
    """The sort key that decides which of a model's lines in a .solu file is used.

    A proven status beats a feasible solution, which beats one without a value. Then the last line
    wins.
    """
    is_proof = fact.status != "feasible"
    return is_proof, is_proof or fact.value is not None, fact.line.number


def _disagree(fact: Fact, counting: Fact) -> bool:
    """Whether two lines of a .solu file on one model cannot both be true."""
    if fact.status == counting.status:
        return bool(
            is_worse(fact.value, counting.value, 1) or is_worse(fact.value, counting.value, -1)
        )
    if fact.status == "feasible":
        return counting.status == "infeasible"
    return True


def _as_words(status: str, value: float | None) -> str:
    return status if value is None else f"{value:.10g} ({status})"


def best_known(record: Mapping[str, Any], found: float | None, sense: int) -> float | None:
    """An instance's known optimum, or else the better of the .solu file's objective value and the
    one `found`.

    `sense` is 1 to minimise, and -1 to maximise.
    """
    listed = _finite(record.get("known_objective"))
    if listed is None or found is None:
        return found if listed is None else listed
    if record.get("known_status") == "optimal":
        return listed
    return min(listed, found) if sense > 0 else max(listed, found)


def contradictions(
    records: Mapping[Any, Mapping[str, Any]], answers: Iterable[tuple[Any, Any, Any, Any]]
) -> list[str]:
    """A sentence for each way in which the solves of an instance contradict the .solu file.

    An answer is a solve's `(instance, status, objective, bound)`.
    """
    sentences: dict[tuple[Any, str], str] = {}
    for name, status, objective, bound in answers:
        record = records[name]
        known_status = record.get("known_status")
        known = _Known(
            status=known_status if isinstance(known_status, str) else "",
            objective=_finite(record.get("known_objective")),
            bound=_finite(record.get("known_bound")),
        )
        if not known.status and known.bound is None:
            continue
        if status in ("depth_limit", "infeasible", "unbounded", "inforunbd"):
            bound = None  # it is no bound on the model's optimum
        sense = -1 if record["maximize"] else 1
        constant = record.get("objective_constant", 0)
        clash = known.clash(status, _finite(objective), _finite(bound), sense, constant)
        if clash:
            sentence = (
                f"SCIP reported {clash.reported} for {name}, and the .solu file has {clash.listed}."
            )
            sentences.setdefault((name, clash.about), sentence)
    return sorted(sentences.values())


def _finite(value: float | None) -> float | None:
    """The value, or None where it is missing, not a number or infinite to SCIP."""
    return value if value is not None and abs(value) < INFINITE else None


class _Clash(NamedTuple):
    about: str
    reported: str
    listed: str


_RULED_OUT = {
    "optimal": ("infeasible", "unbounded", "inforunbd"),
    "feasible": ("infeasible",),
    "infeasible": ("optimal", "unbounded"),
    "unbounded": ("optimal", "infeasible"),
    _NO_OPTIMUM: ("optimal",),
}
"""The statuses that no solve can have, for each status that a file can give."""


class _Known(NamedTuple):
    """What a .solu file says of one model."""

    status: str
    objective: float | None
    bound: float | None

    def clash(
        self, status: str, objective: float | None, bound: float | None, sense: int, constant: float
    ) -> _Clash | None:
        """The first part of a solve's result that contradicts the .solu file, or None."""
        worse = partial(is_worse, sense=sense, constant=constant)
        listed = _as_words(self.status, self.objective)
        is_ruled_out = status in _RULED_OUT.get(self.status, ())
        if objective is not None:
            falls_short = status == "optimal" and worse(objective, self.objective)
            beats = self.status == "optimal" and worse(self.objective, objective)
            if falls_short or beats or self.status == "infeasible":
                return _Clash("objective", f"{objective:.10g}", listed)
            if worse(self.bound, objective):
                return _Clash("objective", f"{objective:.10g}", _as_words("bound", self.bound))
        if is_ruled_out:
            return _Clash(status, _NO_OPTIMUM if status == "inforunbd" else status, listed)
        if status == "unbounded" and self.bound is not None:
            return _Clash(status, status, _as_words("bound", self.bound))
        if bound is not None:
            cuts_off = worse(bound, self.objective)
            if cuts_off or self.status == "unbounded":
                return _Clash("bound", f"a bound of {bound:.10g}", listed)
        return None
