"""A race's verdict."""

from typing import Any, TypedDict


class Findings(TypedDict):
    """What follows from a race's solves alone."""

    verdict: str
    reason: str | None
    cost: str
    training: dict[str, Any]
    held_out: dict[str, Any]
    diagnosis: dict[str, Any]
    changes: list[dict[str, Any]]
    progress: list[dict[str, Any]]
    dropped: list[dict[str, Any]]
    baseline_fault: str | None
    budget: dict[str, Any]


class RaceVerdict(Findings):
    """The content of a race's tuned.json. docs/reference/outputs.md explains the keys."""

    format_version: int
    experiment: str
    fingerprint: str
    recommendation: str
    parameters: dict[str, Any]
    own_parameters: dict[str, Any]
    settings_file: str
    confidence: float
    build: str | None
    goal: str
    time_limit: Any
    variables: list[int]
