"""The keys that every tuned.json has. docs/reference/outputs.md explains them all.

A value that may be null, and that a sentence reads only where it is not, has the type `Any`.
"""

from typing import Any, TypedDict


class Verdict(TypedDict):
    format_version: int
    experiment: str
    fingerprint: str
    confidence: float


class Means(TypedDict):
    instances: int
    tuned: Any
    baseline: Any


class Saved(Means):
    saving: Any
    low: Any
    high: Any
    standard_error: Any
