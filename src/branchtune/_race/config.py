"""The keys of a race: its budget, and its space."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from branchtune._common.errors import unknown
from branchtune._common.section import Section
from branchtune._race.search import Change, Space
from branchtune._race.space import can_change_the_answer, changes, open_to
from branchtune._scip.parameters import Value, checked

_UNITS = {"": 1, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_AMOUNT = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) ?(sec|min|[smhd]|$) ?")


def _seconds(given: Any) -> float:
    text = str(given).strip().lower()
    if not text or _AMOUNT.sub("", text):
        raise ValueError(f"should be a time such as 90s, 10m or 2h, not {given!r:.60}")
    seconds = sum(float(amount) * _UNITS[unit] for amount, unit in _AMOUNT.findall(text))
    if not 0 < seconds <= 1e9:
        raise ValueError(f"should be above 0 and at most 1e9 seconds, not {given!r:.60}")
    return seconds


Seconds = Annotated[float, BeforeValidator(_seconds)]


class SpaceKeys(Section):
    only: list[str] | None = Field(None, description="the knobs or changes to keep")
    without: list[str] = Field([], description="knobs or changes to leave out")
    add: dict[str, list[Value]] = Field({}, description="SCIP parameters, and values to try")

    @field_validator("only", "without")
    @classmethod
    def _known(cls, names: list[str] | None) -> list[str] | None:
        known = [text for change in changes() for text in (change.knob, change.name)]
        for name in names or []:
            if name not in known:
                raise unknown("knob", name, known)
        return names

    @field_validator("add", mode="before")
    @classmethod
    def _one_value_is_a_list(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {name: v if isinstance(v, list) else [v] for name, v in given.items()}

    @field_validator("add")
    @classmethod
    def _harmless(cls, given: dict[str, list[Value]]) -> dict[str, list[Value]]:
        for name in filter(can_change_the_answer, given):
            raise ValueError(f"{name} can change the answer, so it is never tuned")
        return {name: [checked(name, value) for value in values] for name, values in given.items()}

    def space(self, fixed: Mapping[str, Value]) -> Space:
        """What is left to change, beside the user's own parameters."""
        kept = [
            change
            for change in changes()
            if (self.only is None or {change.knob, change.name} & set(self.only))
            and not {change.knob, change.name} & set(self.without)
        ]
        added = [
            Change(name, str(value), {name: value}, promise=0.2)
            for name, values in self.add.items()
            for value in values
        ]
        return Space(filter(None, (open_to(change, fixed) for change in [*kept, *added])))
