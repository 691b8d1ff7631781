"""The changes that a race may make, and the settings that they add up to."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

Changes = tuple[str, ...]
"""A setting, as the names of its changes in the space's order. The baseline has none."""
Profile = Mapping[str, float]
"""For each part of the solver that ran, the share of the time that a change to it might save."""


class Change(NamedTuple):
    knob: str
    """A setting has at most one option of each knob."""
    option: str
    parameters: Mapping[str, Any]
    part: str = ""
    """Unless this part of the solver runs, the change cannot alter a solve."""
    promise: float | None = None
    """How early to try it, on a profile's scale. None leaves that to the profile."""

    @property
    def name(self) -> str:
        return f"{self.knob}: {self.option}"


class Space:
    def __init__(self, changes: Iterable[Change]) -> None:
        self.changes = {change.name: change for change in changes}
        self.combine = lru_cache(maxsize=10_000)(self._combine)

    def parameters(self, setting: Iterable[str]) -> dict[str, Any]:
        """Later changes override earlier ones."""
        return {k: v for name in setting for k, v in self.changes[name].parameters.items()}

    def _combine(self, *names: str) -> Changes:
        """Takes each knob's last option, and leaves out changes that the others make idle."""
        wanted = {self.changes[name].knob: name for name in names}.values()
        setting = tuple(name for name in self.changes if name in wanted)
        whole = self.parameters(setting)
        for name in setting:
            if self.parameters(shorter := without(setting, name)) == whole:
                setting = shorter
        return setting


def without(setting: Changes, name: str) -> Changes:
    return tuple(other for other in setting if other != name)
