"""The changes that a race may make, and the settings that they add up to."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

Changes = tuple[str, ...]
"""A setting, as the names of its changes in the space's order. The baseline has none."""
Profile = Mapping[str, float]
"""A rough share of a solve's time, for each part of the solver that ran."""


class Change(NamedTuple):
    """One named step away from the defaults, which may set many parameters."""

    group: str
    """A setting has at most one option of each group."""
    option: str
    parameters: Mapping[str, Any]
    part: str = ""
    """The part of the solver that has to run for the change to alter a solve."""
    stops: tuple[str, ...] = ()
    """The parts that do not run at all with it."""
    contradicts: str = ""
    """A change that would undo its point, and so is never tried with it."""
    is_rule: bool = False
    """Whether its option names a rule of ours, which no file of parameters can hold."""

    @property
    def name(self) -> str:
        """What users call it, such as `separating: off`."""
        return f"{self.group}: {self.option}"


class Space:
    """The changes that a race may combine."""

    def __init__(self, changes: Iterable[Change]) -> None:
        self.changes = {change.name: change for change in changes}
        self.combine = lru_cache(maxsize=10_000)(self._combine)
        self._position = {name: position for position, name in enumerate(self.changes)}

    def parameters(self, setting: Iterable[str]) -> dict[str, Any]:
        """A setting's parameters, in which later changes override earlier ones."""
        merged: dict[str, Any] = {}
        for name in setting:
            merged.update(self.changes[name].parameters)
        return merged

    def positions(self, names: Iterable[str]) -> list[int]:
        """The sorted indices of the named changes in the search space, with -1 for an unknown
        name."""
        return sorted(self._position.get(name, -1) for name in names)

    def rule_in(self, setting: Iterable[str]) -> Change | None:
        """The change of a setting that selects one of branchtune's branching rules, or None."""
        changes = (self.changes[name] for name in setting if name in self.changes)
        return next((change for change in changes if change.is_rule), None)

    def _combine(self, *names: str) -> Changes:
        """Builds a setting from the names of changes, keeping the last of each group and dropping
        those that the others leave without effect."""
        changes = {c.group: c for c in map(self.changes.get, names) if c}.values()
        stopped = tuple(part for change in changes for part in change.stops)
        barred = {change.contradicts for change in changes}
        live = [
            c for c in changes if c.stops or not (c.part.startswith(stopped) or c.name in barred)
        ]
        setting = tuple(sorted((change.name for change in live), key=self._position.__getitem__))
        whole = self.parameters(setting)
        if len(whole) < sum(len(change.parameters) for change in live):  # some overlap
            for name in setting:
                shorter = without(setting, name)
                if self.parameters(shorter) == whole and not self.changes[name].is_rule:
                    setting = shorter
        return setting


def without(setting: Changes, name: str) -> Changes:
    """The setting without the change `name`."""
    return tuple(other for other in setting if other != name)
