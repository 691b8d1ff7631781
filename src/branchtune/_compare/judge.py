"""A comparison's tables and answer, from its solves."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any, cast

import pyarrow as pa

from branchtune._common.numbers import TOLERANCE, count, duration, is_worse
from branchtune._compare.plan import ComparisonPlan, Contender
from branchtune._experiment.tables import write_table
from branchtune._race.journal import read_history
from branchtune._race.judge import write_trials
from branchtune._race.search.goals import AS_ASKED, SECONDS, Goal, GoalCosts
from branchtune._race.search.history import CAPPED, TIMED_OUT, History, Model, Result, Trial
from branchtune._race.search.paired import Pair, Paired
from branchtune._race.search.race import MIN_HELD_OUT
from branchtune._race.space import can_change_the_answer
from branchtune._race.wording import in_words, measured
from branchtune._store.files import FORMAT_VERSION, write_json

SHIFT = 1.0
"""The shift of the geometric mean of seconds, so that the quickest solves do not decide."""
WIN = 1.1
"""A model is won or lost by at least this factor."""
SHOWN_WARNINGS = 5


def write_comparison(
    plan: ComparisonPlan,
    events: Sequence[Path],
    trials: Path,
    manifest: Path,
    compared: Path,
    tuned: Path,
) -> None:
    experiment, solves = plan.experiment, read_history(events).trials
    names = [contender.name for contender in experiment.compare]
    by_turn: defaultdict[tuple[Model, int], dict[int, Trial]] = defaultdict(dict)
    for trial in sorted(solves, key=lambda trial: trial.started):
        by_turn[trial.model, trial.seed][int(trial.setting[0])] = trial
    turns = [turn for turn in by_turn.values() if len(turn) == len(names)]
    history = History(t._replace(setting=(names[int(t.setting[0])],)) for t in solves)
    goal = Goal.parse(experiment.goal)
    costs = GoalCosts(goal, goal.measure([turn[0] for turn in turns if plan.time_limit]), history)
    measured = against_the_first(costs, turns, len(names), experiment.confidence)
    rows = [{"setting": name, **row} for name, row in zip(names, measured, strict=True)]
    rows[0] |= {"speedup": 1.0, "speedup_low": 1.0, "speedup_high": 1.0}
    tolerated = max(
        goal.gap,
        float((experiment.scip.parameters | experiment.compare[0].parameters).get("limits/gap", 0)),
    )
    found = {
        "format_version": FORMAT_VERSION,
        "experiment": experiment.name,
        "fingerprint": plan.fingerprint,
        "cost": costs.measure,
        "goal": experiment.goal,
        "time_limit": plan.time_limit,
        "confidence": experiment.confidence,
        "settings": rows,
        "unsolved": len(plan.identities) - len(rows[0]["costs"]),
        "warnings": _warnings(experiment.compare, history),
        "other_answers": [
            name
            for index, name in enumerate(names)
            if any(_differ(turn[index].result, turn[0].result, tolerated) for turn in turns)
        ],
        "spent": history.spent,
    }
    write_trials(plan, history, trials, manifest)
    write_table(compared, pa.Table.from_pylist(rows).drop_columns(["costs", "stopped"]))
    write_json(tuned, {**found, "verdict": "compared", "setting": None, "answer": _answer(found)})


def _differ(own: Result, first: Result, tolerated_gap: float) -> bool:
    """Whether a solve contradicts the first setting's, or settles for a larger gap than that."""
    if own.status in AS_ASKED and first.status not in (CAPPED, TIMED_OUT):
        gap = max(tolerated_gap, first.gap or 0)
        if own is not first and (math.inf if own.gap is None else own.gap) > gap + TOLERANCE:
            return True
    is_finished = {own.status, first.status} <= {"optimal", "infeasible", "unbounded"}
    pairs = ((own, first), (first, own))
    refuted = any(is_worse(one.bound, other.objective, one.sense) for one, other in pairs)
    return refuted or (is_finished and own.status != first.status)


def _warnings(contenders: Sequence[Contender], history: History) -> list[str]:
    """A line for each setting that may be faster only because it gives another answer."""
    lines, first = [], contenders[0].parameters
    for other in contenders[1:]:
        differing = {name for name, _ in other.parameters.items() ^ first.items()}
        if names := ", ".join(sorted(filter(can_change_the_answer, differing))):
            lines.append(f"{other.name} differs in {names}, which can change the answer.")
    faults = {(t.setting[0], history.fault(t, with_check=True) or "") for t in history.trials}
    return [*lines, *(f"With {name}, {fault}." for name, fault in sorted(faults) if fault)]


def against_the_first(
    costs: GoalCosts, turns: list[dict[int, Trial]], settings: int, confidence: float
) -> list[dict[str, Any]]:
    """A row for each setting. They share the error rate, so that their intervals hold together."""
    error = (1 - confidence) / (settings - 1)
    pairs = ([(turn[index], turn[0]) for turn in turns] for index in range(settings))
    return [_measure(costs, own, error) for own in pairs]


def _measure(costs: GoalCosts, pairs: list[Pair], error: float) -> dict[str, Any]:
    """A setting against the first. Each model counts once, or with few of them, each pair does."""
    per_model = len({own.model for own, _ in pairs}) >= MIN_HELD_OUT
    found = Paired(pairs, lambda p: (costs.penalised(p[0]), costs.penalised(p[1])), per_model)
    means, ends = found.means, found.interval(error, equal_tails=True)
    shift = SHIFT if costs.measure == SECONDS else 0
    return {
        "speedup": found.speedup,
        "speedup_low": ends and ends.low,
        "speedup_high": ends and ends.high,
        "shifted_geometric_mean": geometric_mean(own + shift for own, _ in means.values()) - shift
        if means
        else None,
        "models": len(means),
        "solves": len(pairs),
        "finished": sum(costs.goal.is_reached(own.result) for own, _ in pairs),
        "wins": sum(first > WIN * own for own, first in means.values()),
        "losses": sum(own > WIN * first for own, first in means.values()),
        "stopped": sorted({str(own.model) for own, _ in pairs if costs.is_stopped(own)}),
        "seconds": _shifted_mean([(own.model, own.result.seconds) for own, _ in pairs], SHIFT),
        "costs": {str(model): own for model, (own, _) in means.items()},
    }


def _shifted_mean(values: list[tuple[Model, float]], shift: float) -> float | None:
    """The shifted geometric mean, in which each model counts once."""
    logs = defaultdict(list)
    for model, value in values:
        logs[model].append(math.log(value + shift))
    return math.exp(fmean(map(fmean, logs.values()))) - shift if logs else None


def _answer(found: dict[str, Any]) -> list[str]:
    first, *others = found["settings"]
    lines = [f"Against {first['setting']}, on {count(first['models'], 'model')}:"]
    if found["cost"] != SECONDS:
        lines.append(f"The measure is not time, but the {measured(cast(Any, found))}.")
    for row in others:
        low, high = row["speedup_low"], row["speedup_high"]
        if low is None:
            lines.append(f"{row['setting']}: too few solves for a verdict. Raise --budget.")
            continue
        factor, least, most, word = in_words(row, found["cost"])
        size = f"{factor} times {word} ({least} to {most})"
        verdict = f"no clear difference; {size}" if low <= 1 <= high else size
        lines.append(
            f"{row['setting']}: {verdict}. Won {row['wins']}, lost {row['losses']}, "
            f"finished {row['finished']} of {row['solves']} against {first['finished']}."
        )
    lines.append(f"The intervals hold together at {100 * found['confidence']:g}%.")
    if found["cost"] == SECONDS and any(row["stopped"] for row in found["settings"]):
        lines.append("In a speed-up, a solve that was stopped counts as twice its limit.")
    if first["models"] < MIN_HELD_OUT:
        lines.append("With so few models, they hold for these only.")
    if found["unsolved"]:
        lines.append(f"The budget did not reach {count(found['unsolved'], 'more model')}.")
    lines += [f"Warning: {line}" for line in found["warnings"][:SHOWN_WARNINGS]]
    if more := found["warnings"][SHOWN_WARNINGS:]:
        lines.append(f"The report has {count(len(more), 'more warning')}.")
    return [*lines, f"It took {duration(found['spent'])} of CPU time."]
