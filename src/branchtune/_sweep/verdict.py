"""A sweep's verdict."""

from typing import Any, TypedDict

from branchtune._experiment.verdict import Means, Saved, Verdict

Spans = list[list[float]]
NOTABLE_SHARE = 0.1
"""An effect may lie in the stopped solves where they make up more than this share of a mean."""


class HeldOut(Saved):
    """What the best setting saves on the held-out instances."""

    tuned_at_least: float | None
    baseline_at_least: float | None
    seconds: dict[str, float] | None


class Counts(TypedDict):
    """How many instances a sweep has, and how many its solves finished."""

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


def has_penalties(stopped: Stopped) -> bool:
    """Whether stopped solves count for more than they reached, and make up much of a mean."""
    return stopped["share"] > NOTABLE_SHARE and not stopped["are_lower_bounds"]


class Disagreement(TypedDict):
    """An instance whose solves gave different optima."""

    instance: int | str
    best: float
    others: list[float]
    called_infeasible: bool
    solves: int


class Range(TypedDict):
    """A curve's lowest and highest cost, and the weights that are near the best."""

    lowest: float
    highest: float
    near_best: Spans


class Geometric(Range):
    """The shape of a curve by the shifted geometric mean."""

    is_flat: bool
    middle: float
    ends: list[float]
    near_lowest: Spans


class Seeds(TypedDict):
    """A weight's effect beside the spread between repeats, and whether it holds in each."""

    effect: float
    spread: float
    copies: int
    repeats: list[dict[str, Any]]


class CurveShape(Range):
    """The shape of a sweep over one weight."""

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
    """What the numbers that a sweep varies do to the cost."""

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
    """The best piece of an exact sweep, and what a grid would miss."""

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
    """The content of a sweep's tuned.json. docs/reference/outputs.md explains the other keys."""

    solver: str
    verdict: str
    reason: str | None
    recommendation: str
    setting: dict[str, Any] | None
    best_on_training: dict[str, Any]
    knapsacks: bool
    code: dict[str, Any] | None
    """The hash of each file of the user's that the set-up was checked with."""
    cost: str
    average: str
    shift: float
    training: Means
    held_out: HeldOut
    scips_rule: Saved | None
    """What the best weights save against SCIP's own rule in the same set-up."""
    per_instance: Saved | None
    """What weights for each instance would save."""
    instances: Counts
    """How many there are, are solvable by some setting, and are averaged in the curves."""
    stopped: Stopped
    departures: dict[str, str]
    """The keys in which the reading departs from the paper's text."""
    warnings: list[str]
    disagreements: list[Disagreement]
    """The instances whose solves gave different optima."""
    curves: list[CurveShape]
    """For each sweep over one weight: its range, its ends, and the weights near the best."""
    numbers: list[NumberEffect]
    """The same for each sweep that varies numbers, with the values that were best in training."""
    exact: list[BestInterval]
    """For each exact sweep: its best interval, and what a grid of step 0.01 misses."""
    bounds: dict[str, Any]
    """Each bound for the training instances, and whether it is vacuous, or None if none applies."""
