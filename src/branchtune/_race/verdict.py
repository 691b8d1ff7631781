"""A race's verdict."""

from typing import Any, TypedDict, cast

from branchtune._compare.standings import Speedup
from branchtune._experiment.verdict import RECOMMENDED, Means, Saved, Verdict


class ModelCosts(TypedDict):
    """One model's costs in the check."""

    instance: int | str
    tuned: float
    baseline: float
    speedup: float
    seeds: int
    each_tuned: list[float]
    each_baseline: list[float]


class Evidence(Speedup, Saved):
    """What the check measured of a setting against its reference."""

    new_models: bool
    unchecked: int
    """The models without a result, whether or not the check needed them."""
    models_unfinished: int
    """Those among them on which it tried, and both solves were stopped."""
    pairs: int
    pairs_unfinished: int
    pairs_cut_off: int
    stopped: list[int]
    no_solution: list[int]
    gaps: list[float | None]
    models: list[ModelCosts]
    variables: Any


class Worth(TypedDict):
    """How much slower a setting is without one of its changes."""

    change: str
    parameters: dict[str, Any]
    slower_without: float
    slower_without_low: float
    slower_without_high: float
    measured: bool
    cases: int | None
    at_least: bool
    code: str


class Spending(TypedDict):
    """The budget, and what it bought."""

    seconds: float
    automatic: bool
    spent: float
    needed: Any
    models_needed: int | None
    baseline_solve: float
    baseline_finished: bool
    baseline_status: str
    settings_tried: int
    build_seconds: float | None


class Answer(TypedDict):
    """One setting, and the check's verdict on it."""

    verdict: str
    reason: str | None
    training: Means
    held_out: Evidence
    diagnosis: dict[str, Any]
    changes: list[Worth]


class RuleAnswer(Answer):
    """The answer whose setting has a branching rule."""

    rule: str
    over_parameters: Evidence | None
    """Its gain over the setting of parameters alone, where that is recommended too."""
    remarks: list[str]


class Findings(Answer):
    """The part of a verdict that follows from a race's solves alone.

    Its own answer is of parameters alone.
    """

    with_rule: RuleAnswer | None
    cost: str
    progress: list[dict[str, Any]]
    dropped: list[dict[str, Any]]
    baseline_fault: str | None
    budget: Spending


class RaceVerdict(Findings, Verdict):
    """The content of a race's tuned.json. docs/reference/outputs.md explains the keys."""

    recommendation: str
    parameters: dict[str, Any]
    own_parameters: dict[str, Any]
    settings_file: str
    build: str | None
    goal: str
    time_limit: Any
    variables: list[int]
    warnings: list[str]


def recommends_a_rule(tuned: RaceVerdict) -> bool:
    """Whether a tuning run recommends a setting with a branching rule."""
    with_rule = tuned["with_rule"]
    return with_rule is not None and with_rule["verdict"] in RECOMMENDED


def leading(tuned: RaceVerdict) -> RaceVerdict:
    """A tuning result with its main setting at the top level: the one with a branching rule if that
    is recommended or the only one, and otherwise the one of parameters alone."""
    if tuned["with_rule"] and (recommends_a_rule(tuned) or not tuned["changes"]):
        return cast(RaceVerdict, {**tuned, **tuned["with_rule"]})
    return tuned
