"""The kinds of value in a config that need more than a type: names, times and steps."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator

from branchtune._common.errors import unknown

MAX_GRID_POINTS = 100_000

_GOALS = ("time", "gap=1%", "first-solution", "objective", "bound")
_UNITS = {"": 1, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_AMOUNT = re.compile(r"((?<!\d)(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d+)?) ?(sec|min|[smhd]|$) ?")


def as_seconds(given: Any) -> float:
    text = str(given).strip().lower()
    if not text or _AMOUNT.sub("", text):
        raise ValueError(f"should be a time such as 90s, 10m or 2h, not {given!r:.60}")
    seconds = sum(float(amount) * _UNITS[unit] for amount, unit in _AMOUNT.findall(text))
    if not 0 < seconds <= 1e9:
        raise ValueError(f"should be above 0 and at most 1e9 seconds, not {given!r:.60}")
    return seconds


def _step(given: Any) -> Any:
    if given == "exact":
        return given
    try:
        step = float(str(given))
    except ValueError:
        raise ValueError(f"should be a number or 'exact', not {given!r}") from None
    if not 0 < step <= 1:
        raise ValueError(f"should be above 0 and at most 1, not {step:g}")
    if step * MAX_GRID_POINTS < 1:
        raise ValueError(f"{step:g} gives more than the limit of {MAX_GRID_POINTS:,} grid points")
    if abs(round(1 / step) * step - 1) > 1e-3:
        raise ValueError(f"{step:g} does not divide 1; try {1 / round(1 / step):.4g}")
    return step


def _folder_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w.+-]*", name) or len(name.encode()) > 150:
        raise ValueError(
            f"{name[:80]!r} cannot name a folder of results; use up to 150 letters, digits, "
            "'_', '-', '+' and '.', and start with a letter or digit"
        )
    if name.lower() in ("figures", "logs", "report.html", "claims.json"):
        raise ValueError(f"{name!r} is taken by branchtune's own output")
    return name


def off_is_none(given: Any) -> Any:
    """The command line has no way to say null."""
    return None if str(given).lower() in ("off", "false", "null", "none", "0") else given


def refuse_repeats(what: str, names: Iterable[str]) -> None:
    seen = set()
    for name in names:
        # Many file systems tell neither letter case nor Unicode forms apart.
        if (plain := unicodedata.normalize("NFC", name).casefold()) in seen:
            raise ValueError(f"two {what} have the name {name!r}")
        seen.add(plain)


def _budget(given: Any) -> float | str:
    return "auto" if str(given).strip().lower() == "auto" else as_seconds(given)


def _goal(given: Any) -> str:
    """In one spelling, such as `first-solution` or `gap=1%`."""
    text = re.sub(r"\s*([=%])\s*", r"\1", str(given).strip().lower())
    name, _, amount = re.sub("[_ ]", "-", text).partition("=")
    if name != "gap":
        if amount or name not in _GOALS:
            raise unknown("goal", given, _GOALS)
        return name
    with suppress(ValueError):
        percent = float(amount.removesuffix("%")) * (1 if amount.endswith("%") else 100)
        if 0 < percent < (1e6 if amount.endswith("%") else 100):
            return f"gap={percent:g}%"
    raise ValueError(f"should name a gap above 0 in percent, such as gap=1%, not {given!r:.60}")


Budget = Annotated[float | Literal["auto"], BeforeValidator(_budget)]
GoalName = Annotated[str, BeforeValidator(_goal)]
Seconds = Annotated[float, BeforeValidator(as_seconds)]
Step = Annotated[float | Literal["exact"], BeforeValidator(_step)]
FolderName = Annotated[str, AfterValidator(_folder_name)]
