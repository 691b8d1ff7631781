"""Works out a race's verdict and its evidence from the solves, and stores them."""

import math
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean, geometric_mean, median

from branchtune._compare.goals import GAP_SHIFT, INTEGRAL, SECONDS
from branchtune._compare.paired import MIN_SAMPLES, estimate, interval, is_cut_off
from branchtune._compare.tables import write_trials
from branchtune._compare.trials import Trial
from branchtune._race.journal import read_history
from branchtune._race.plan import RacePlan
from branchtune._race.profile import diagnose
from branchtune._race.search.check import pairs_without
from branchtune._race.search.history import History
from branchtune._race.search.looks import Look, looks, paired
from branchtune._race.search.race import BudgetEstimate, Race
from branchtune._race.search.space import Changes, without
from branchtune._race.search.state import SearchState
from branchtune._race.space import as_code
from branchtune._race.verdict import Evidence, Findings, RaceVerdict, Worth
from branchtune._race.wording import race_answer
from branchtune._rules.outcome import CAPPED, CRASHED, TIMED_OUT
from branchtune._rules.solve import untouched_scip
from branchtune._scip.parameters import SET_BY_US, as_settings, defaults
from branchtune._store.files import FORMAT_VERSION, write_json, write_text

_LEAST_RAISE = 1.5
"""The least factor on a budget that was too small, so that the next does not fail by a hair."""


def judge_race(race: Race, history: History) -> Findings:
    terms = BudgetEstimate(race, history)
    state = SearchState(terms, history)
    faults: dict[Changes, str] = {}
    for trial in history.trials:
        if fault := history.fault(trial):
            faults.setdefault(trial.setting, fault)
    look = _deciding(terms, history, faults)
    verdict, reason = _verdict(terms, history, look, faults)
    winner, costs = look.setting, terms.costs
    known = [costs.known(t) for t in history.training if not t.setting and not costs.is_stopped(t)]
    baseline = geometric_mean(known) if known else None
    [log_ratio], _ = state.surrogate.against((), [winner])
    solves = [*state.baseline_seconds, *(terms.seconds_of(trial) for _, trial in look.pairs)]
    needed = max(terms.advised(solves), _LEAST_RAISE * terms.budget)
    builds = [t.result.build_seconds for t in history.trials if t.result.build_seconds is not None]
    return {
        "verdict": verdict,
        "reason": reason,
        "cost": costs.measure,
        "training": {
            "instances": len(race.training),
            "tuned": baseline and baseline * math.exp(log_ratio),
            "baseline": baseline,
        },
        "held_out": _evidence(terms, look),
        "diagnosis": {
            "before": diagnose([t.result for t in history.trials if not t.setting]),
            "after": diagnose([tuned.result for tuned, _ in look.pairs]) if look.is_gain else None,
        },
        "changes": [_worth(state, history, look, name) for name in winner],
        "progress": [
            {"spent": 0.0, "speedup": 1.0, "changes": []},
            *(
                {"spent": leader.spent, "speedup": leader.speedup, "changes": [*leader.setting]}
                for leader in history.leaders
            ),
        ],
        "dropped": [{"changes": [*s], "cause": cause} for s, cause in faults.items() if s],
        "baseline_fault": faults.get(()),
        "budget": {
            "seconds": terms.budget,
            "automatic": race.budget is None,
            "spent": history.spent,
            "needed": needed if reason == "budget" else None,
            "baseline_solve": fmean(solves),
            "baseline_finished": any(race.goal.is_reached(t.result) for t in terms.probes),
            "baseline_status": terms.probes[0].result.status,
            "settings_tried": len({trial.setting for trial in history.trials} - {()}),
            "build_seconds": fmean(builds) if builds else None,
        },
    }


def _deciding(terms: BudgetEstimate, history: History, faults: dict[Changes, str]) -> Look:
    """The largest of the gains that their settings' latest looks confirm, or else the last look."""
    last = {look.setting: look for look in looks(terms, history)}
    if gains := [look for look in last.values() if look.is_gain and look.setting not in faults]:
        return max(gains, key=lambda look: look.speedup or 0)
    setting = history.finalists[max(history.finalists)].setting if history.finalists else ()
    return last.get(setting, Look(setting, []))


def _verdict(
    terms: BudgetEstimate, history: History, look: Look, faults: dict[Changes, str]
) -> tuple[str, str | None]:
    if look.setting and look.setting in faults:
        return "no_gain", "fault"
    if look.is_gain:
        return "gain", None
    statuses = {probe.result.status for probe in terms.probes}
    if not terms.is_measurable and not statuses & {CAPPED, TIMED_OUT}:
        return "too_few_samples", "crashed" if CRASHED in statuses else "own_limit"
    if max(history.finalists, default=0) < terms.budget:
        return "too_few_samples", "budget"
    if not look.setting:
        return "no_gain", "no_winner"
    return ("no_gain", "unconfirmed") if look.interval else ("too_few_samples", "budget")


def _evidence(terms: BudgetEstimate, look: Look) -> Evidence:
    race, costs, pairs = terms.race, terms.costs, look.pairs
    found = paired(terms, pairs)
    by_model, (tuned, baseline) = found.by_model, found.typical or (None, None)
    floor = 0 if costs.measure in (SECONDS, INTEGRAL) else GAP_SHIFT
    _, low, high, error = look.interval or (None, None, None, None)
    used = sum(map(len, by_model.values()))
    return {
        "instances": len(by_model),
        "saving": look.speedup and 1 - 1 / look.speedup,
        "low": low and 1 - 1 / low,
        "high": high and 1 - 1 / high,
        "standard_error": error,
        "tuned": tuned and max(tuned - floor, 0),
        "baseline": baseline and max(baseline - floor, 0),
        "speedup": look.speedup,
        "speedup_low": low,
        "speedup_high": high,
        "variables": None,
        "new_models": bool(race.held_out),
        "unchecked": len(race.held_out or race.training) - len(by_model),
        "pairs": used,
        "pairs_unfinished": len(pairs) - used,
        "pairs_cut_off": sum(is_cut_off(tuned) for tuned, _ in pairs),
        "stopped": [sum(costs.is_stopped(pair[side]) for pair in pairs) for side in (0, 1)],
        "no_solution": [sum(p[side].result.objective is None for p in pairs) for side in (0, 1)],
        "gaps": [_median_gap([pair[side] for pair in pairs]) for side in (0, 1)],
        "models": [
            {
                "instance": model,
                "tuned": max(own - floor, 0),
                "baseline": max(other - floor, 0),
                "speedup": other / own,
                "seeds": len(by_model[model]),
                "each_tuned": [max(cost - floor, 0) for cost, _ in by_model[model]],
                "each_baseline": [max(cost - floor, 0) for _, cost in by_model[model]],
            }
            for model, (own, other) in found.means.items()
        ],
    }


def _median_gap(trials: list[Trial]) -> float | None:
    gap = median([math.inf if t.result.gap is None else t.result.gap for t in trials] or [math.inf])
    return gap if math.isfinite(gap) else None


def _worth(state: SearchState, history: History, look: Look, name: str) -> Worth:
    """How many times the cost would be without this one change. It is measured on `cases` pairs of
    solves, and where there are too few of those it is the surrogate's estimate."""
    race, costs, winner = state.terms.race, state.terms.costs, look.setting
    pairs = pairs_without(name, winner, history, costs)
    if len(winner) == 1 and look.interval:
        pairs, worth = look.pairs, look.interval
    elif len(pairs) >= MIN_SAMPLES:
        logs = [math.log(costs.known(other) / costs.known(own)) for own, other in pairs]
        worth = interval(logs, 1 - race.confidence, low_share=0.5)
    else:
        [mean], [deviation] = state.surrogate.against(winner, [without(winner, name)])
        pairs, worth = [], estimate(mean, deviation, race.confidence)
    return {
        "change": name,
        "parameters": dict(race.space.changes[name].parameters),
        "slower_without": worth.speedup,
        "slower_without_low": worth.low,
        "slower_without_high": worth.high,
        "measured": bool(pairs),
        "cases": len(pairs) or None,
        "at_least": any(costs.is_stopped(other) for _, other in pairs),
        "code": as_code(race.space.changes[name]),
    }


_CODE_HEAD = [
    "# The recommended changes. Your own parameters go after them.",
    "from pyscipopt import SCIP_PARAMSETTING",
    "",
]


def write_race(
    plan: RacePlan,
    events: Sequence[Path],
    trials: Path,
    manifest: Path,
    tuned: Path,
    settings: Path,
    code: Path,
) -> None:
    experiment, history = plan.experiment, read_history(events)
    write_trials(plan, history, plan.held_out, trials, manifest)
    found = judge_race(plan.race, history)
    is_gain, own = found["verdict"] == "gain", plan.own_parameters
    best = plan.race.space.parameters(change["change"] for change in found["changes"])
    best = {name: value for name, value in best.items() if value != defaults()[name]}
    sizes = {name: record["variables"] for name, record in plan.records.items()}
    checked = [sizes[model["instance"]] for model in found["held_out"]["models"]]
    found["held_out"]["variables"] = [min(checked), max(checked)] if checked else None
    verdict: RaceVerdict = {
        "format_version": FORMAT_VERSION,
        "experiment": experiment.name,
        "fingerprint": plan.fingerprint,
        "recommendation": "tuned" if is_gain else "default",
        "parameters": best if is_gain else {},
        "own_parameters": own,
        "settings_file": as_settings(own | best if is_gain else own),
        "confidence": experiment.confidence,
        "build": getattr(experiment.instances, "build", None),
        "goal": experiment.goal,
        "time_limit": plan.time_limit,
        "variables": [min(sizes.values()), max(sizes.values())],
        "warnings": plan.contradictions(history.trials),
        **found,
    }
    attached = {name: value for name, value in own.items() if name not in SET_BY_US}
    lines = [f"{each['code']}  # {each['change']}" for each in found["changes"] if is_gain]
    write_text(code, "\n".join([*_CODE_HEAD, *lines, ""]))
    write_text(settings, verdict["settings_file"])
    setup = untouched_scip().with_parameters(attached | best).model_dump(mode="json")
    for_attach = {
        "setting": setup if is_gain else None,
        "best_on_training": {"parameters": best, "setting": setup},
        "common_parameters": attached,
    }
    write_json(tuned, {**verdict, **for_attach, "answer": race_answer(verdict)})
