"""Works out a race's verdict and its evidence from the solves."""

import math
from statistics import fmean, geometric_mean, median

from branchtune._compare.goals import GAP_SHIFT, INTEGRAL, SECONDS
from branchtune._compare.paired import MIN_SAMPLES, estimate, interval, is_cut_off
from branchtune._compare.trials import Trial
from branchtune._race.profile import diagnose
from branchtune._race.search.ablation import pairs_without
from branchtune._race.search.history import History
from branchtune._race.search.looks import Look, confirmed, latest, looks, paired
from branchtune._race.search.race import BudgetEstimate, Race
from branchtune._race.search.space import Changes, without
from branchtune._race.search.state import SearchState
from branchtune._race.space import as_code
from branchtune._race.verdict import Answer, Evidence, Findings, RuleAnswer, Spending, Worth
from branchtune._rules.outcome import CAPPED, CRASHED, TIMED_OUT
from branchtune._rules.remarks import idle_rules, on_decisions, tally

_LEAST_RAISE = 1.5
"""The least factor on a budget that was too small, so that the next does not fail by a hair."""


def judge_race(race: Race, history: History) -> Findings:
    judge = _Judge(race, history)
    answer, with_rule = judge.answer(judge.plain_look()), judge.rule_answer()
    reasons = {each["reason"] for each in (answer, with_rule) if each}
    leaders = [(leader.spent, leader.speedup, leader.setting) for leader in history.leaders]
    return {
        **answer,
        "with_rule": with_rule,
        "cost": judge.terms.costs.measure,
        "progress": [
            {"spent": spent, "speedup": speedup, "changes": list(setting)}
            for spent, speedup, setting in [(0.0, 1.0, ()), *leaders]
        ],
        "dropped": [{"changes": [*s], "cause": cause} for s, cause in judge.faults.items() if s],
        "baseline_fault": judge.faults.get(()),
        "budget": judge.spending(is_too_small="budget" in reasons),
    }


class _Judge:
    def __init__(self, race: Race, history: History) -> None:
        self.history, self.terms = history, BudgetEstimate(race, history)
        self.state = SearchState(self.terms, history)
        self.faults: dict[Changes, str] = {}
        for trial in history.trials:
            if fault := history.fault(trial):
                self.faults.setdefault(trial.setting, fault)
        taken = looks(self.terms, history)
        self._latest = latest(taken)
        self._idle = {
            setting
            for (setting, reference), look in self._latest.items()
            if not reference and idle_rules(tally(own.result for own, _ in look.pairs))
        }
        self._confirmed = confirmed(taken, race.space, barred={*self.faults, *self._idle})

    def _last_look(self, with_rule: bool) -> Look:
        """The look at the last finalist that has a rule, or at the last that has none."""
        finalists, space = self.history.finalists, self.terms.race.space
        duels = finalists[max(finalists)].duels if finalists else []
        settings = (d.setting for d in duels if bool(space.rule_in(d.setting)) == with_rule)
        setting = next(settings, ())
        return self._latest.get((setting, ()), Look(setting, []))

    def plain_look(self) -> Look:
        return self._confirmed.plain or self._last_look(with_rule=False)

    def answer(self, look: Look) -> Answer:
        terms, history, costs = self.terms, self.history, self.terms.costs
        verdict, reason = _verdict(terms, history, look, self.faults)
        finished = (t for t in history.training if not t.setting and not costs.is_stopped(t))
        known = [costs.known(trial) for trial in finished]
        baseline = geometric_mean(known) if known else None
        return {
            "verdict": verdict,
            "reason": reason,
            "training": {
                "instances": len(terms.race.training),
                "tuned": baseline and baseline / math.exp(self.state.log_gain(look.setting)),
                "baseline": baseline,
            },
            "held_out": _evidence(terms, look),
            "diagnosis": {
                "before": diagnose([t.result for t in history.trials if not t.setting]),
                "after": diagnose([own.result for own, _ in look.pairs]) if look.is_gain else None,
            },
            "changes": [self._worth(look, name) for name in look.setting],
        }

    def rule_answer(self) -> RuleAnswer | None:
        plain, recommended = self._confirmed
        look = recommended or self._last_look(with_rule=True)
        rule = self.terms.race.space.rule_in(look.setting)
        if rule is None:
            return None
        answer = self.answer(look)
        if answer["verdict"] == "gain" and not recommended:
            answer["verdict"] = "no_gain"
            answer["reason"] = "idle" if look.setting in self._idle else "adds_nothing"
        duel = self._latest.get((look.setting, plain.setting)) if plain else None
        return {
            **answer,
            "rule": rule.option,
            "over_parameters": _evidence(self.terms, duel) if duel and duel.interval else None,
            "remarks": on_decisions(tally(own.result for own, _ in look.pairs)),
        }

    def _worth(self, look: Look, name: str) -> Worth:
        """How many times the cost would be without this one change. It is measured on `cases`
        pairs of solves, and where there are too few of those it is the surrogate's estimate."""
        race, costs, winner = self.terms.race, self.terms.costs, look.setting
        pairs = pairs_without(name, winner, self.history, costs)
        duel = self._latest.get((winner, without(winner, name)))
        if duel and duel.interval:
            pairs, worth = duel.pairs, duel.interval
        elif len(pairs) >= MIN_SAMPLES:
            logs = [math.log(costs.known(other) / costs.known(own)) for own, other in pairs]
            worth = interval(logs, 1 - race.confidence, low_share=0.5)
        else:
            [mean], [deviation] = self.state.surrogate.against(winner, [without(winner, name)])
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

    def spending(self, is_too_small: bool) -> Spending:
        terms, trials = self.terms, self.history.trials
        checked = [terms.seconds_of(t) for t in trials if t.stage == "check" and not t.setting]
        solves = [*self.state.baseline_seconds, *checked]
        needed = max(terms.advised(solves), _LEAST_RAISE * terms.budget)
        builds = [t.result.build_seconds for t in trials if t.result.build_seconds is not None]
        return {
            "seconds": terms.budget,
            "automatic": terms.race.budget is None,
            "spent": self.history.spent,
            "needed": needed if is_too_small else None,
            "baseline_solve": fmean(solves),
            "baseline_finished": any(terms.race.goal.is_reached(t.result) for t in terms.probes),
            "baseline_status": terms.probes[0].result.status,
            "settings_tried": len({trial.setting for trial in trials} - {()}),
            "build_seconds": fmean(builds) if builds else None,
        }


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
