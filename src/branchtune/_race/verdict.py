"""A race's verdict: the winner against the baseline, on solves that had no part in the choice."""

import math
from collections import defaultdict
from itertools import pairwise
from statistics import fmean, median, stdev
from typing import Any

from branchtune._common.intervals import half_width
from branchtune._race.search import MIN_PAIRS, Changes, History, Race, Trial
from branchtune._race.search.rules import CHECK_SHARE, Terms
from branchtune._race.search.space import without

CLEAR_GAIN = 1.03
"""Less than this is not worth leaving SCIP's defaults for, however sure it is."""


def judge_race(race: Race, history: History, confidence: float) -> dict[str, Any]:
    """The keys of tuned.json that come from the solves."""
    terms, winner = Terms(race, history), history.champion()
    faults: dict[Changes, str] = {}
    for trial in history.trials:
        if fault := history.fault(trial, with_check=True):
            faults.setdefault(trial.setting, fault)
    held_out = _check(race, terms, history.pairs(winner) if winner else [], confidence)
    reason: str | None
    if not terms.is_affordable:
        verdict, reason = "too_few_samples", "budget"
    elif not winner or winner in faults:
        verdict, reason = "no_gain", "fault" if winner else "no_winner"
    elif held_out["speedup_low"] is None:
        verdict, reason = "too_few_samples", "budget"
    else:
        clear = held_out["speedup_low"] > 1 and held_out["speedup"] >= CLEAR_GAIN
        verdict, reason = ("gain", None) if clear else ("no_gain", "unconfirmed")
    progress = _progress(terms, history)
    costs = [terms.cost(t) for t in history.of_setting[()] if not terms.is_stopped(t)]
    baseline = _geometric(costs)
    speedup = next(step["speedup"] for step in reversed(progress) if step["changes"] == [*winner])
    checks = [trial.result.cpu_seconds for trial in history.trials if trial.stage == "check"]
    needed = terms.least_budget
    if terms.is_affordable:  # the check's models took longer than the first ones
        needed = max(2 * MIN_PAIRS * fmean(checks or [0]) / CHECK_SHARE, 2 * race.budget)
    return {
        "verdict": verdict,
        "reason": reason,
        "cost": terms.measure,
        "training": {
            "instances": len(race.training),
            "tuned": baseline and baseline / speedup,
            "baseline": baseline,
        },
        "held_out": held_out,
        "changes": [_contribution(race, history, winner, name, speedup) for name in winner],
        "progress": progress,
        "dropped": [{"changes": [*s], "cause": cause} for s, cause in faults.items() if s],
        "baseline_fault": faults.get(()),
        "budget": {
            "seconds": race.budget,
            "spent": history.spent,
            "needed": 1.25 * needed if reason == "budget" else None,
            "baseline_solve": terms.typical,
            "baseline_finished": any(probe.result.finished for probe in terms.probes),
            "settings_tried": len({trial.setting for trial in history.trials} - {()}),
        },
    }


def _check(
    race: Race, terms: Terms, pairs: list[tuple[Trial, Trial]], confidence: float
) -> dict[str, Any]:
    """Each model counts once. With few models each pair does, so the verdict is about those."""
    by_model: defaultdict[Any, list[tuple[float, float]]] = defaultdict(list)
    for tuned, baseline in pairs:
        if not terms.is_stopped(baseline):
            by_model[tuned.model].append((terms.cost(tuned), terms.cost(baseline)))
        elif not terms.is_stopped(tuned):  # no penalty for the baseline, which would flatter us
            known = baseline.result.seconds if terms.measure == "seconds" else terms.cost(tuned)
            by_model[tuned.model].append((terms.cost(tuned), max(known, terms.cost(tuned))))
    models: list[dict[str, Any]] = [
        {
            "instance": model,
            "tuned": _geometric([tuned for tuned, _ in costs]),
            "baseline": _geometric([baseline for _, baseline in costs]),
            "seeds": len(costs),
        }
        for model, costs in sorted(by_model.items())
    ]
    samples = [(model["tuned"], model["baseline"]) for model in models]
    if not race.held_out:
        samples = [pair for costs in by_model.values() for pair in costs]
    logs = [math.log(baseline / tuned) for tuned, baseline in samples]
    error = stdev(logs) / math.sqrt(len(logs)) if len(logs) >= MIN_PAIRS else None
    speedup = math.exp(fmean(logs)) if logs else None
    low = high = None
    if speedup and error is not None:
        factor = math.exp(half_width(stdev(logs), len(logs), confidence))
        low, high = speedup / factor, speedup * factor
    used = sum(model["seeds"] for model in models)
    return {
        "instances": len(models),
        "saving": speedup and 1 - 1 / speedup,
        "low": low and 1 - 1 / low,
        "high": high and 1 - 1 / high,
        "standard_error": error,
        "tuned": _geometric([tuned for tuned, _ in samples]),
        "baseline": _geometric([baseline for _, baseline in samples]),
        "speedup": speedup,
        "speedup_low": low,
        "speedup_high": high,
        "new_models": bool(race.held_out),
        "unchecked": len(race.held_out or race.training) - len(models),
        "pairs": used,
        "pairs_unfinished": len(pairs) - used,
        "stopped": [sum(terms.is_stopped(pair[side]) for pair in pairs) for side in (0, 1)],
        "gaps": [_median_gap([pair[side] for pair in pairs]) for side in (0, 1)],
        "models": models,
    }


def _geometric(values: list[float]) -> float | None:
    return math.exp(fmean(map(math.log, values))) if values else None


def _median_gap(trials: list[Trial]) -> float | None:
    gap = median([math.inf if t.result.gap is None else t.result.gap for t in trials] or [math.inf])
    return gap if math.isfinite(gap) else None


def _progress(terms: Terms, history: History) -> list[dict[str, Any]]:
    """Each champion against the one before, on all the cases that both solved in the search."""
    steps: list[dict[str, Any]] = [{"spent": 0.0, "speedup": 1.0, "changes": []}]
    line = history.lineage()
    for (before, after), duel in zip(
        pairwise([(), *(d.challenger for d in line)]), line, strict=True
    ):
        cases = (history.cases[trial.case] for trial in history.of_setting[after])
        both = [(trials[after], trials[before]) for trials in cases if before in trials]
        logs = [terms.log_ratio(*pair) for pair in both if not any(map(terms.is_stopped, pair))]
        spent = sum(t.result.cpu_seconds for t in history.trials if t.started < duel.ended)
        speedup = steps[-1]["speedup"] / math.exp(history.without_luck(logs or duel.logs or [0]))
        steps.append({"spent": spent, "speedup": speedup, "changes": [*after]})
    return steps


def _contribution(
    race: Race, history: History, winner: Changes, name: str, speedup: float
) -> dict[str, Any]:
    """How many times longer the training solves took without this one change."""
    duels = [
        duel
        for duel in sorted(history.duels, key=lambda duel: duel.ended)
        if duel.stage == "prune"
        and set(winner) <= set(duel.champion)
        and duel.challenger == without(duel.champion, name)
    ]
    factor = speedup if len(winner) == 1 else math.exp(fmean(duels[-1].logs)) if duels else None
    return {
        "change": name,
        "parameters": dict(race.space.changes[name].parameters),
        "slower_without": factor,
        "cases": len(duels[-1].logs) if duels and len(winner) > 1 else None,
        "at_least": len(winner) > 1 and bool(duels) and duels[-1].capped,
    }
