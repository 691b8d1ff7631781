"""A sweep's verdict."""

from typing import Any, TypedDict

from branchtune._experiment.verdict import Means, Saved, Verdict

Spans = list[list[float]]
NOTABLE_SHARE = 0.1
"""An effect may lie in the stopped solves where they make up more than this share of a mean."""


class HeldOut(Saved):
    tuned_at_least: float | None
    baseline_at_least: float | None
    seconds: dict[str, float] | None


class Counts(TypedDict):
    all: int
    solvable: int
    averaged: int
    never_finished: int
    given_up: int


class Stopped(TypedDict):
    """What a sweep's limits may hide."""

    share: float
    may_hide_an_effect: bool
    are_lower_bounds: bool
    go_on: dict[str, int | str]


class Disagreement(TypedDict):
    instance: int | str
    best: float
    others: list[float]
    called_infeasible: bool
    solves: int


class Range(TypedDict):
    lowest: float
    highest: float
    near_best: Spans


class Geometric(Range):
    is_flat: bool
    middle: float
    ends: list[float]
    near_lowest: Spans


class Seeds(TypedDict):
    effect: float
    spread: float
    copies: int
    repeats: list[dict[str, Any]]


class CurveShape(Range):
    sweep: str
    decision: str
    scores: list[str]
    ends: list[float]
    flat_at: float | None
    at_least: list[float] | None
    seeds: Seeds | None
    geometric: Geometric


class AtValue(TypedDict):
    """The average cost at one value of a swept number."""

    value: float
    cost: float
    at_least: float | None
    is_near_best: bool


class NumberEffect(TypedDict):
    sweep: str
    names: list[str]
    points: int
    lowest: float
    highest: float
    at_least: list[float] | None
    by_value: list[AtValue]
    points_near_best: int
    near_best: Spans | None
    values: dict[str, float]
    weights: dict[str, dict[str, float]]
    held_out: Saved | None
    seeds: Seeds | None


class BestInterval(TypedDict):
    sweep: str
    low: float
    high: float
    includes_low: bool
    includes_high: bool
    cost: float
    grid_cost: float
    missed_by_grid: float
    pieces: int
    pieces_between_grid_points: int


class SweepVerdict(Verdict):
    """The content of a sweep's tuned.json. docs/reference/outputs.md explains the keys."""

    solver: str
    verdict: str
    reason: str | None
    recommendation: str
    setting: dict[str, Any] | None
    best_on_training: dict[str, Any]
    knapsacks: bool
    code: dict[str, Any] | None
    cost: str
    average: str
    shift: float
    training: Means
    held_out: HeldOut
    scips_rule: Saved | None
    per_instance: Saved | None
    instances: Counts
    stopped: Stopped
    departures: dict[str, str]
    warnings: list[str]
    disagreements: list[Disagreement]
    curves: list[CurveShape]
    numbers: list[NumberEffect]
    exact: list[BestInterval]
    bounds: dict[str, Any]
