"""A sweep's verdict."""

from typing import Any, TypedDict


class SweepVerdict(TypedDict):
    """The content of a sweep's tuned.json. docs/reference/outputs.md explains the keys."""

    format_version: int
    experiment: str
    fingerprint: str
    verdict: str
    reason: str | None
    recommendation: str
    setting: dict[str, Any] | None
    best_on_training: dict[str, Any]
    knapsacks: bool
    cost: str
    average: str
    shift: float
    confidence: float
    training: dict[str, Any]
    held_out: dict[str, Any]
    instances: dict[str, int]
    disagreements: list[dict[str, Any]]
    curves: list[dict[str, Any]]
    exact: list[dict[str, Any]]
    bounds: dict[str, Any]
