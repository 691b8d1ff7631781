"""Works out a race's verdict and its evidence from the solves."""

import math
from statistics import NormalDist, fmean, geometric_mean, median

from branchtune._compare.goals import GAP_SHIFT, GAPS
from branchtune._compare.paired import MIN_SAMPLES, Interval, interval, is_cut_off
from branchtune._compare.trials import Trial
from branchtune._experiment.verdict import RECOMMENDED
from branchtune._race.profile import diagnose
from branchtune._race.search.ablation import pairs_without
from branchtune._race.search.budget import BudgetEstimate
from branchtune._race.search.finalists import MAX_CHECK_SHARE
from branchtune._race.search.history import History
from branchtune._race.search.race import Race
from branchtune._race.search.recommendation import follow_up, recommend
from branchtune._race.search.sequential import InterimTest, interim_tests, latest, paired
from branchtune._race.search.space import without
from branchtune._race.search.state import SearchState
from branchtune._race.space import as_code
from branchtune._race.verdict import Answer, Evidence, Findings, RuleAnswer, Spending, Worth
from branchtune._rules.notices import idle_rules, on_decisions, tally
from branchtune._rules.outcome import CAPPED, CRASHED, TIMED_OUT

_LEAST_RAISE = 1.5
"""The least factor on a budget that was too small, so that the next does not fail by a hair."""


def judge_race(race: Race, history: History) -> Findings:
    """A tuning run's findings: the verdicts on the best setting without and with a branching rule,
    their evidence, and how the budget was spent."""
    judge = _RaceJudge(race, history)
    answer, with_rule = judge.plain_answer(), judge.rule_answer()
    reasons = {each["reason"] for each in (answer, with_rule) if each}
    leaders = [(leader.spent, leader.speedup, leader.setting) for leader in history.leaders]
    return {
        **answer,
        "with_rule": with_rule,
        "cost": judge.budget.costs.measure,
        "progress": [
            {"spent": spent, "speedup": speedup, "changes": list(setting)}
            for spent, speedup, setting in [(0.0, 1.0, ()), *leaders]
        ],
        "dropped": [{"changes": [*s], "cause": cause} for s, cause in judge.faults.items() if s],
        "baseline_fault": judge.faults.get(()),
        "budget": judge.spending(is_too_small="budget" in reasons),
    }


class _RaceJudge:
    """Reads the parts of a verdict off a race's history."""

    def __init__(self, race: Race, history: History) -> None:
        self.history, self.budget = history, BudgetEstimate(race, history)
        self.state = SearchState(self.budget, history)
        self.faults = history.all_faults()
        self._tests = interim_tests(self.budget, history)
        self._latest = latest(self._tests)
        self._idle = {
            setting
            for (setting, reference), test in self._latest.items()
            if not reference and idle_rules(tally(own.result for own, _ in test.pairs))
        }
        self._recommended = recommend(self._tests, race.space, barred={*self.faults, *self._idle})

    def plain_answer(self) -> Answer:
        """The verdict and evidence for the best setting that has no branching rule."""
        test = self._recommended.plain
        if test is None:
            return self._rejection(self._last_test(with_rule=False))
        return self._answer(test, *(("gain", None) if test.is_gain else ("likely", "unconfirmed")))

    def rule_answer(self) -> RuleAnswer | None:
        """The verdict and evidence for the setting with a branching rule, or None if no such
        setting reached the final check."""
        plain, recommended, is_confirmed = self._recommended
        test = recommended or self._last_test(with_rule=True)
        rule = self.budget.race.space.rule_in(test.setting)
        if rule is None:
            return None
        if not recommended:
            answer = self._rejection(test)
        elif is_confirmed:
            answer = self._answer(test, "gain", None)
        else:
            answer = self._answer(
                test, "likely", "may_add_nothing" if test.is_gain else "unconfirmed"
            )
        direct = self._latest.get((test.setting, plain.setting)) if plain else None
        return {
            **answer,
            "rule": rule.option,
            "over_parameters": _evidence(self.budget, direct)
            if direct and direct.interval
            else None,
            "remarks": on_decisions(tally(own.result for own, _ in test.pairs)),
        }

    def _last_test(self, with_rule: bool) -> InterimTest:
        """The test of the last finalist that has a rule, or of the last that has none."""
        finalists, space = self.history.finalists, self.budget.race.space
        hypotheses = finalists[max(finalists)].hypotheses if finalists else []
        settings = (h.setting for h in hypotheses if bool(space.rule_in(h.setting)) == with_rule)
        setting = next(settings, ())
        untested = InterimTest(setting, (), [], paired(self.budget, []))
        return self._latest.get((setting, ()), untested)

    def _rejection(self, test: InterimTest) -> Answer:
        """The answer for a setting that is not recommended, with the reason."""
        budget = self.budget
        statuses = {probe.result.status for probe in budget.probes}
        if test.setting and test.setting in self.faults:
            return self._answer(test, "no_gain", "fault")
        if test.is_favourable:
            reason = "idle" if test.setting in self._idle else "adds_nothing"
            return self._answer(test, "no_gain", reason)
        if not budget.is_measurable and not statuses & {CAPPED, TIMED_OUT}:
            reason = "crashed" if CRASHED in statuses else "own_limit"
            return self._answer(test, "too_few_samples", reason)
        if max(self.history.finalists, default=0) < budget.total:
            return self._answer(test, "too_few_samples", "budget")
        if not test.setting:
            return self._answer(test, "no_gain", "no_winner")
        if test.interval:
            return self._answer(test, "no_gain", "unconfirmed")
        return self._answer(test, "too_few_samples", "budget")

    def _answer(self, test: InterimTest, verdict: str, reason: str | None) -> Answer:
        """A setting's verdict, with the evidence of its test."""
        budget, history, costs = self.budget, self.history, self.budget.costs
        after = [own.result for own, _ in test.pairs if verdict in RECOMMENDED]
        finished = (t for t in history.training if not t.setting and not costs.is_stopped(t))
        known = [costs.known(trial) for trial in finished]
        baseline = geometric_mean(known) if known else None
        return {
            "verdict": verdict,
            "reason": reason,
            "training": {
                "instances": len(budget.race.training),
                "tuned": baseline and baseline / math.exp(self.state.log_gain(test.setting)),
                "baseline": baseline,
            },
            "held_out": _evidence(budget, test),
            "diagnosis": {
                "before": diagnose([t.result for t in history.trials if not t.setting]),
                "after": diagnose(after),
            },
            "changes": [self._worth(test, name) for name in test.setting],
        }

    def _worth(self, test: InterimTest, name: str) -> Worth:
        """The factor by which the cost of the tested setting grows without the change `name`.

        It is measured on `cases` pairs of solves, and where there are too few of those it is the
        surrogate's estimate.
        """
        race, costs, winner = self.budget.race, self.budget.costs, test.setting
        pairs = pairs_without(name, winner, self.history, costs)
        direct = self._latest.get((winner, without(winner, name)))
        if direct and direct.interval:
            pairs, worth = direct.pairs, direct.interval
        elif len(pairs) >= MIN_SAMPLES:
            logs = [math.log(costs.known(other) / costs.known(own)) for own, other in pairs]
            worth = interval(logs, 1 - race.confidence)
        else:
            [mean], [deviation] = self.state.surrogate.against(winner, [without(winner, name)])
            pairs, worth = [], _normal_interval(mean, deviation, race.confidence)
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

    def _to_settle(self) -> tuple[float | None, int | None]:
        """The budget that should confirm a likely gain, and the number of models if more are
        needed."""
        likely = self._recommended.unconfirmed
        if likely is None:
            return None, None
        plan = follow_up(self.budget, self._tests, likely, self.state.surrogate.shape.noise)
        if plan.held_out:  # other models make a new race, which has its own search
            return max(self.budget.total, plan.seconds / MAX_CHECK_SHARE), 2 * plan.held_out
        return max(self.budget.total, self.history.spent) + plan.seconds, None

    def spending(self, is_too_small: bool) -> Spending:
        """The budget, what was spent of it, and what a verdict that is still open would need."""
        budget, trials = self.budget, self.history.trials
        checked = [budget.seconds_of(t) for t in trials if t.stage == "check" and not t.setting]
        solves = [*self.state.baseline_seconds, *checked]
        needed, models_needed = self._to_settle()
        if is_too_small and needed is None:
            needed = max(
                budget.advised(solves), _LEAST_RAISE * max(budget.total, self.history.spent)
            )
        builds = [t.result.build_seconds for t in trials if t.result.build_seconds is not None]
        return {
            "seconds": budget.total,
            "automatic": budget.race.budget is None,
            "spent": self.history.spent,
            "needed": needed,
            "models_needed": models_needed,
            "baseline_solve": fmean(solves),
            "baseline_finished": any(budget.race.goal.is_reached(t.result) for t in budget.probes),
            "baseline_status": budget.probes[0].result.status,
            "settings_tried": len({trial.setting for trial in trials} - {()}),
            "build_seconds": fmean(builds) if builds else None,
        }


def _normal_interval(mean: float, deviation: float, confidence: float) -> Interval:
    """The interval of a normal posterior of the speed-up's logarithm."""
    reach = NormalDist().inv_cdf((1 + confidence) / 2) * deviation
    return Interval(math.exp(mean), math.exp(mean - reach), math.exp(mean + reach), deviation)


def _evidence(budget: BudgetEstimate, test: InterimTest) -> Evidence:
    """The speed-up, costs and counts of a test on held-out models, in the form of tuned.json."""
    race, costs, pairs = budget.race, budget.costs, test.pairs
    found = test.paired
    by_model, (tuned, baseline) = found.by_model, found.typical or (None, None)
    floor = GAP_SHIFT if costs.measure in GAPS else 0
    _, low, high, error = test.interval or (None, None, None, None)
    used = sum(map(len, by_model.values()))
    return {
        "instances": len(by_model),
        "saving": found.speedup and 1 - 1 / found.speedup,
        "low": low and 1 - 1 / low,
        "high": high and 1 - 1 / high,
        "standard_error": error,
        "tuned": tuned and max(tuned - floor, 0),
        "baseline": baseline and max(baseline - floor, 0),
        "speedup": found.speedup,
        "speedup_low": low,
        "speedup_high": high,
        "variables": None,
        "new_models": bool(race.held_out),
        "unchecked": len(race.checked_models) - len(by_model),
        "models_unfinished": len({own.model for own, _ in pairs} - by_model.keys()),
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
    """The median of some solves' last gaps, or None if that is infinite."""
    gap = median([math.inf if t.result.gap is None else t.result.gap for t in trials] or [math.inf])
    return gap if math.isfinite(gap) else None
