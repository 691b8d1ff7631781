"""Each contender against the first, from the blocks in which both ran.

A stopped solve has only a lower bound for its cost. So where one side alone was ever stopped, the
speed-up is only a bound. Where each side was, there is none. A block that stopped both is left out.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from statistics import fmean
from typing import Any, TypedDict

from branchtune._compare.blocks import Block
from branchtune._compare.goals import SECONDS, GoalCosts
from branchtune._compare.paired import Pair, PairCosts, Paired
from branchtune._compare.trials import MIN_MODELS, ModelName, Trial
from branchtune._rules.outcome import CAPPED, TIMED_OUT, Outcome

SHIFT, NODE_SHIFT = 1.0, 100
"""The shifts of the geometric means of seconds and nodes, so that the easiest do not decide."""
BRACKETS = (0, 1, 10, 100, 1000)
"""The least seconds that the slowest contender takes on the models of each bracket."""
WIN = 1.1
"""A model is won or lost by at least this factor."""


class Speedup(TypedDict):
    """A speed-up with the ends of its interval, each of which may be unknown."""

    speedup: Any
    speedup_low: Any
    speedup_high: Any


class Lead(Speedup):
    """One contender against a rival. Where solves were stopped, its speed-up is a bound."""

    speedup_at_least: float | None
    speedup_at_most: float | None
    wins: int
    losses: int


class Standing(Lead):
    """A row of compared.parquet, with its costs by model."""

    setting: str
    shifted_geometric_mean: Any
    models: int
    solves: int
    finished: int
    seconds: Any
    nodes: float | None
    fair_nodes: float | None
    primal_integral: float | None
    nodes_over: int
    """The number of models that every contender finishes, over which nodes are averaged."""
    affected: int
    """The models on which its solving path differs from the first contender's."""
    stopped: list[str]
    costs: dict[str, float]


NO_LEAD: Lead = {
    "speedup": None,
    "speedup_low": None,
    "speedup_high": None,
    "speedup_at_least": None,
    "speedup_at_most": None,
    "wins": 0,
    "losses": 0,
}


def standings(
    costs: GoalCosts, blocks: list[Block], names: list[str], confidence: float
) -> list[Standing]:
    """The results table: for each contender, its mean costs and its speed-up over the first one.

    The intervals hold together at the given confidence, by Bonferroni's correction.
    """
    error = (1 - confidence) / (len(names) - 1)
    every_trial = [trial for block in blocks for trial in block]
    unfinished = {trial.model for trial in every_trial if not costs.goal.is_reached(trial.result)}
    rows: list[Standing] = []
    for position, name in enumerate(names):
        trials = [block[position] for block in blocks]
        finished = [trial for trial in trials if trial.model not in unfinished]
        by_model = _geometric_means((trial.model, costs.penalised(trial)) for trial in trials)
        shift = SHIFT if costs.measure == SECONDS else 0
        against = lead(costs, [(block[position], block[0]) for block in blocks], error)
        affected = affected_models(blocks, position)
        if not affected:
            against = {**against, "wins": 0, "losses": 0}
        if position == 0:
            against = {**NO_LEAD, "speedup": 1.0, "speedup_low": 1.0, "speedup_high": 1.0}
        rows.append(
            {
                "setting": name,
                **against,
                "shifted_geometric_mean": _shifted_mean(by_model.items(), shift),
                "models": len(by_model),
                "solves": len(trials),
                "finished": sum(costs.goal.is_reached(trial.result) for trial in trials),
                "seconds": _shifted_mean(((t.model, busy_seconds(t)) for t in trials), SHIFT),
                "nodes": _mean_count(finished, "nodes"),
                "fair_nodes": _mean_count(finished, "fair_nodes"),
                "primal_integral": _mean_primal_integral(costs, trials),
                "nodes_over": len({trial.model for trial in finished}),
                "affected": len(affected),
                "stopped": sorted({str(t.model) for t in trials if costs.is_stopped(t)}),
                "costs": {str(model): cost for model, cost in by_model.items()},
            }
        )
    return rows


def affected_models(blocks: list[Block], position: int) -> set[ModelName]:
    """The models on which the contender at `position` took another solving path than the first
    contender, going by nodes, LP iterations or solutions."""
    return {b[0].model for b in blocks if _paths_differ(b[position].result, b[0].result)}


def _paths_differ(one: Outcome, other: Outcome) -> bool:
    """Whether two solves differ in nodes or LP iterations, or, if time stopped both, in the
    solutions that they found."""
    if {one.status, other.status} <= {CAPPED, TIMED_OUT}:
        return _solutions_differ(one, other)  # as the clock decides their counts
    return (one.nodes, one.lp_iterations) != (other.nodes, other.lp_iterations)


def _solutions_differ(one: Outcome, other: Outcome) -> bool:
    """Whether two solves' sequences of primal bounds differ, other than by one being longer."""
    found = [dict.fromkeys(point.primal for point in each.course) for each in (one, other)]
    values = [[primal for primal in primals if primal is not None] for primals in found]
    return any(ours != theirs for ours, theirs in zip(*values, strict=False))


def _mean_primal_integral(costs: GoalCosts, trials: list[Trial]) -> float | None:
    """The trials' mean primal integral with each model counting once, or None if any lacks one."""
    by_model = defaultdict(list)
    for trial in trials:
        if (integral := costs.primal_integral(trial)) is None:
            return None
        by_model[trial.model].append(integral)
    return fmean(map(fmean, by_model.values())) if by_model else None


def subsets(costs: GoalCosts, blocks: list[Block]) -> dict[str, list[Block]]:
    """Groups the solves into the subsets of SCIP's benchmark reports: the affected models, and time
    brackets such as `[10, limit]`."""
    positions = range(len(blocks[0]) if blocks else 0)
    solved = {t.model for block in blocks for t in block if costs.goal.is_reached(t.result)}
    slowest = defaultdict[ModelName, float](float)
    for position in positions:
        times = ((block[0].model, busy_seconds(block[position]) + SHIFT) for block in blocks)
        for model, seconds in _geometric_means(times).items():
            slowest[model] = max(slowest[model], seconds - SHIFT)
    models = {"affected": set[ModelName]().union(*(affected_models(blocks, n) for n in positions))}
    for least in BRACKETS:
        models[f"[{least}, limit]"] = {model for model in solved if slowest[model] >= least}
    return {
        name: [block for block in blocks if block[0].model in chosen]
        for name, chosen in models.items()
        if chosen
    }


def busy_seconds(trial: Trial) -> float:
    """A solve's CPU time, plus the wall time that it spent waiting, as in a user's rule."""
    return trial.result.seconds + trial.result.waiting_seconds


def _with_a_finished_solve(costs: GoalCosts, pairs: list[Pair]) -> list[Pair]:
    return [pair for pair in pairs if not all(map(costs.is_stopped, pair))]


def paired_by_model(
    costs: GoalCosts, pairs: list[Pair], costs_of: Callable[[Pair], PairCosts | None]
) -> Paired:
    """The paired statistics of the pairs in which at least one solve finished.

    Each model is one sample, or with fewer than `MIN_MODELS` models each pair is.
    """
    counted = _with_a_finished_solve(costs, pairs)
    per_model = len({trial.model for trial, _ in counted}) >= MIN_MODELS
    return Paired(counted, costs_of, per_model)


def lead(costs: GoalCosts, pairs: list[Pair], error: float) -> Lead:
    """A contender's speed-up over a rival, with its confidence interval at the error rate `error`,
    and the numbers of models won and lost."""
    paired = paired_by_model(costs, pairs, lambda p: (costs.known(p[0]), costs.known(p[1])))
    ends = paired.interval(error)
    counted = _with_a_finished_solve(costs, pairs)
    stopped = {trial.model for trial, _ in counted if costs.is_stopped(trial)}
    rival_stopped = {rival.model for _, rival in counted if costs.is_stopped(rival)}
    means = paired.means.items()
    return {
        "speedup": None if stopped or rival_stopped else paired.speedup,
        "speedup_low": ends.low if ends and not stopped else None,
        "speedup_high": ends.high if ends and not rival_stopped else None,
        "speedup_at_least": paired.speedup if rival_stopped and not stopped else None,
        "speedup_at_most": paired.speedup if stopped and not rival_stopped else None,
        "wins": sum(
            m not in stopped and (m in rival_stopped or rival > WIN * cost)
            for m, (cost, rival) in means
        ),
        "losses": sum(
            m not in rival_stopped and (m in stopped or cost > WIN * rival)
            for m, (cost, rival) in means
        ),
    }


def _mean_count(trials: list[Trial], field: str) -> float | None:
    """The shifted geometric mean of a count such as `nodes`, unless a solve lacks it."""
    counts = [(trial.model, getattr(trial.result, field)) for trial in trials]
    return None if any(n is None for _, n in counts) else _shifted_mean(counts, NODE_SHIFT)


def _geometric_means(values: Iterable[tuple[ModelName, float]]) -> dict[ModelName, float]:
    """The geometric mean of each model's values."""
    logs = defaultdict(list)
    for model, value in values:
        logs[model].append(math.log(value))
    return {model: math.exp(fmean(logs[model])) for model in sorted(logs)}


def _shifted_mean(values: Iterable[tuple[ModelName, float]], shift: float) -> float | None:
    """The shifted geometric mean, in which each model counts once."""
    means = _geometric_means((model, value + shift) for model, value in values).values()
    return math.exp(fmean(map(math.log, means))) - shift if means else None
