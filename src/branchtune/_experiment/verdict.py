"""The keys that every tuned.json has. docs/reference/outputs.md explains them all.

A value that may be null, and that a sentence reads only where it is not, has the type `Any`.
"""

from typing import Any, TypedDict

RECOMMENDED = ("gain", "likely")
"""The verdicts under which a setting is recommended: a confirmed gain, and a probable one."""


class Verdict(TypedDict):
    """What identifies a tuned.json."""

    format_version: int
    experiment: str
    fingerprint: str
    confidence: float


class Means(TypedDict):
    """The mean cost with the tuned setting and with the baseline, over some instances."""

    instances: int
    tuned: Any
    baseline: Any


class Saved(Means):
    """Two mean costs, and the share that the tuned setting saves, with its interval."""

    saving: Any
    low: Any
    high: Any
    standard_error: Any
