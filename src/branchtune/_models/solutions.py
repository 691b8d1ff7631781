"""What is known of a model's solutions: MIPLIB's .solu files, and start solutions in .sol files."""

import gzip
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._common.numbers import is_worse
from branchtune._models.reading.statement import number
from branchtune._models.reading.unpack import as_plain_bytes

_STATUSES = {"=opt=": "optimal", "=best=": "feasible", "=inf=": "infeasible"}
_WITHOUT_NEWS = ("=unkn=", "=unbd=", "=feas=", "=bestdual=", "=best dual=")
_HEADER = re.compile(r"(?i)=obj=|objective value:|solution status:")


def stem(name: object) -> str:
    """A file's name without its folder, format and packing, by which these files know a model."""
    return re.sub(r"(?i)(\.[a-z]{2,4})?(\.(gz|bz2|xz|zip))?$", "", Path(str(name)).name, count=1)


def _lines(path: Path) -> Iterator[tuple[str, list[str]]]:
    """Yields the place and the words of each line that is no comment."""
    try:
        raw = path.expanduser().read_bytes()
        text = as_plain_bytes(gzip.decompress(raw) if raw[:2] == b"\x1f\x8b" else raw)
    except (OSError, EOFError, ValueError) as error:
        raise BranchtuneError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    if not text.strip():
        raise BranchtuneError(f"{path}: the file is empty")
    for place, line in enumerate(text.decode(errors="replace").split("\n"), 1):
        if (words := line.split()) and words[0][0] != "#" and not _HEADER.match(line.strip()):
            yield f"{path}: line {place}", words


def _value(place: str, words: list[str], position: int) -> float:
    try:
        return number(words[position], finite=True)
    except (ValueError, IndexError):
        raise BranchtuneError(f"{place}: expected a number in {' '.join(words)[:60]!r}") from None


def read_optima(path: Path) -> dict[str, dict[str, Any]]:
    """The `known_status` and `known_objective` of each model that a .solu file lists."""
    known = {}
    for place, words in _lines(path):
        if (status := _STATUSES.get(words[0].lower())) and len(words) > 1:
            value = None if status == "infeasible" else _value(place, words, 2)
            known[words[1]] = {"known_status": status, "known_objective": value}
        elif not " ".join(words).lower().startswith(_WITHOUT_NEWS):
            raise BranchtuneError(f"{place}: expected a line such as `=opt= air03 340160`")
    return known


def read_start(path: Path) -> tuple[tuple[str, float], ...]:
    """The variables that a .sol file lists, with their values. All others are 0."""
    return tuple((words[0], _value(place, words, 1)) for place, words in _lines(path))


def contradictions(records: Mapping[Any, Mapping[str, Any]], answers: Any) -> list[str]:
    """A sentence for each (instance, status, objective, bound) that contradicts the file."""
    lines = set()
    for name, status, objective, _bound in answers:
        kind, known = records[name].get("known_status"), records[name].get("known_objective")
        if not isinstance(kind, str):
            continue
        sense, has_value = -1 if records[name]["maximize"] else 1, objective is not None
        if kind == "infeasible":
            is_wrong = has_value and status == "optimal"
        else:
            falls_short = status == "optimal" and is_worse(objective, known, sense)
            beats = kind == "optimal" and is_worse(known, objective, sense)
            is_wrong = falls_short or beats or status == "infeasible"
        if is_wrong:
            said = f"{objective:.10g}" if has_value else status
            listed = kind if kind == "infeasible" else f"{known:.10g} ({kind})"
            lines.add(f"SCIP reported {said} for {name}, and the .solu file has {listed}.")
    return sorted(lines)
