"""The verdict on a learnt rule, from the comparison that checks it."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from statistics import fmean, stdev
from typing import Any

from branchtune._common.numbers import times
from branchtune._compare.judge import Judge
from branchtune._compare.paired import samples_needed
from branchtune._compare.standings import Lead
from branchtune._compare.tables import write_comparison
from branchtune._compare.trials import MIN_MODELS
from branchtune._compare.wording import finding, how_to_settle, in_words, probably
from branchtune._learn.plan import CHECK_SHARE, DEFAULT, LEARNT, PSCOST, LearningPlan
from branchtune._scip.parameters import SET_BY_US, Value, as_settings

_NAMES = {
    DEFAULT: "SCIP's default rule",
    PSCOST: "SCIP's pseudo-cost rule",
    LEARNT: "the learnt rule",
}
_LEAST_RAISE = 1.5
"""The least factor on a budget that has left a verdict open."""


def common_parameters(plan: LearningPlan) -> dict[str, Value]:
    """The user's SCIP parameters that are exported with a learnt rule: all but limits and seeds."""
    parameters = plan.experiment.scip.parameters
    return {name: value for name, value in parameters.items() if name not in SET_BY_US}


def write_check(plan: LearningPlan, events: Sequence[Path], paths: Mapping[str, Path]) -> None:
    """Writes the files of a learner's comparison, with the rule that it recommends."""
    judge = Judge(plan.comparison, events)
    common = common_parameters(plan)
    winner, rival = _recommendation(judge)
    setups = [
        contender.setup.with_parameters(common).model_dump(mode="json")
        for contender in plan.comparison.contenders
    ]
    plain = {DEFAULT: common, PSCOST: plain_parameters("pscost", common)}
    lead = judge.lead(LEARNT, PSCOST)
    if rival is None:
        verdict = "no_gain" if winner == DEFAULT else "gain"
        advice = [_headline(winner)]
    else:
        verdict = "likely"
        advice = _likely_advice(plan, judge, winner, rival)
    keys = {
        "verdict": verdict,
        "recommendation": ("default", "pscost", "learnt")[winner],
        "setting": None if winner == DEFAULT else setups[winner],
        "settings_file": as_settings(plain[winner]) if winner in plain else None,
        "best_on_training": {"weights": plan.learnt["weights"], "setting": setups[LEARNT]},
        "common_parameters": common,
        "code": plan.code.for_attach(),
        "learnt": plan.learnt,
        "against_pscost": {key: value for key, value in lead.items() if "speedup" in key},
        "answer": [*advice, *_about_the_rule(plan.learnt, lead, judge.costs.measure)],
    }
    write_comparison(plan, judge, paths, keys)


def plain_parameters(plugin: str, common: Mapping[str, Value]) -> dict[str, Value]:
    """The parameters `common` with SCIP's branching rule `plugin` at top priority, and without any
    other branching priority."""
    others = {
        name: value
        for name, value in common.items()
        if not (name.startswith("branching/") and name.endswith("/priority"))
    }
    return {**others, f"branching/{plugin}/priority": 10**6}


def _recommendation(judge: Judge) -> tuple[int, int | None]:
    """The contender to recommend, and the rival over which its gain is only likely, if any."""

    def surely_beats(contender: int, rival: int) -> bool:
        low = judge.lead(contender, rival)["speedup_low"] or 0
        return judge.is_sound(contender) and bool(low > 1)

    def probably_beats(contender: int, rival: int) -> bool:
        is_likely = judge.is_sound(contender) and judge.evidence(contender, rival).is_likely_gain
        return is_likely or surely_beats(contender, rival)

    confirmed = _winner(surely_beats)
    likely = _winner(probably_beats)
    if confirmed in (LEARNT, likely):
        return confirmed, None
    return likely, (PSCOST if surely_beats(likely, DEFAULT) else DEFAULT)


def _winner(beats: Callable[[int, int], bool]) -> int:
    """The contender to recommend: the learnt rule if it `beats` both SCIP's default and the better
    of SCIP's two rules, and otherwise the better of SCIP's rules."""
    scips_best = PSCOST if beats(PSCOST, DEFAULT) else DEFAULT
    is_faster = beats(LEARNT, DEFAULT) and beats(LEARNT, scips_best)
    return LEARNT if is_faster else scips_best


def _headline(winner: int) -> str:
    """The first line of an answer that is confirmed, or that keeps SCIP's rule."""
    if winner == LEARNT:
        return "Use the learnt rule."
    return f"The learnt rule shows no gain over {_NAMES[winner]}, so use that."


def _likely_advice(plan: LearningPlan, judge: Judge, winner: int, rival: int) -> list[str]:
    """The lines that recommend `winner` on a gain over `rival` that is likely but unconfirmed, and
    advise the budget that should confirm it."""
    evidence = judge.evidence(winner, rival)
    ends = evidence.interval(judge.error)
    assert ends is not None
    gain = probably(ends.speedup, judge.costs.measure)
    level = f"{100 * plan.experiment.confidence:g}% interval"
    headline = f"Use {_NAMES[winner]}: it is {gain} than {_NAMES[rival]}, not confirmed"
    # Where stopped solves keep the comparison from confirming, this interval would contradict it.
    if ends.low > 1:
        headline += ", as some of its solves were stopped."
    else:
        headline += f" ({level}: {times(ends.low)} to {times(ends.high)})."
    samples = evidence.samples
    needed = samples_needed(fmean(samples), stdev(samples), judge.error / 2)
    lacks_models = needed > len(plan.checked_on) or len(plan.checked_on) < MIN_MODELS
    models = 2 * max(needed, MIN_MODELS) if lacks_models else None
    budget = needed * judge.trials.spent / len(judge.blocks) / CHECK_SHARE
    if math.isfinite(plan.budget):
        budget = max(budget, _LEAST_RAISE * plan.budget)
    return [headline, how_to_settle(budget, models)]


def _about_the_rule(learnt: dict[str, Any], lead: Lead, measure: str) -> list[str]:
    """Lines with the learnt formulas and `lead`, their speed-up over SCIP's pseudo-cost rule."""
    lines = []
    for decision, formula in learnt["formulas"].items():
        diving = ", with `dive: false`" if decision == "nodes" else ""
        lines.append(f"{decision}: {formula}{diving}")
    if lead["speedup"] and lead["speedup_low"]:
        factor, low, high, word = in_words(lead, measure)
        lines.append(
            f"The learnt rule is {factor} times {word} than pseudo-costs ({low} to {high})."
        )
    else:
        lines.append(f"The learnt rule against pseudo-costs: {finding(lead, measure)}.")
    if not learnt["progress"]:
        lines.append("Warning: the search had too few solves to leave its start. Raise --budget.")
    return lines
