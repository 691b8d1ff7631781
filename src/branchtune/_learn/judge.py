"""The verdict on a learnt rule, from the comparison that checks it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from branchtune._compare.judge import Judge
from branchtune._compare.standings import Lead
from branchtune._compare.tables import write_comparison
from branchtune._compare.wording import finding, in_words
from branchtune._learn.plan import DEFAULT, LEARNT, PSCOST, LearningPlan
from branchtune._scip.parameters import SET_BY_US, Value, as_settings

_UNCONFIRMED = "the held-out instances confirm no gain of the learnt rule over it"
_ADVICE = {
    DEFAULT: f"Keep SCIP's default rule: {_UNCONFIRMED}.",
    PSCOST: f"Use SCIP's pseudo-cost rule: {_UNCONFIRMED}.",
    LEARNT: "Use the learnt rule.",
}


def common_parameters(plan: LearningPlan) -> dict[str, Value]:
    """The user's settings that go with a rule, which leaves their limits and seeds to them."""
    parameters = plan.experiment.scip.parameters
    return {name: value for name, value in parameters.items() if name not in SET_BY_US}


def write_check(plan: LearningPlan, events: Sequence[Path], paths: Mapping[str, Path]) -> None:
    judge, common = Judge(plan.comparison, events), common_parameters(plan)
    winner = _winner(judge)
    setups = [
        contender.setup.with_parameters(common).model_dump(mode="json")
        for contender in plan.comparison.contenders
    ]
    plain = {DEFAULT: common, PSCOST: plain_parameters("pscost", common)}
    lead = judge.lead(LEARNT, PSCOST)
    verdict = {
        "verdict": "no_gain" if winner == DEFAULT else "gain",
        "recommendation": ("default", "pscost", "learnt")[winner],
        "setting": None if winner == DEFAULT else setups[winner],
        "settings_file": as_settings(plain[winner]) if winner in plain else None,
        "best_on_training": {"weights": plan.learnt["weights"], "setting": setups[LEARNT]},
        "common_parameters": common,
        "code": plan.code.for_attach(),
        "learnt": plan.learnt,
        "against_pscost": {key: value for key, value in lead.items() if "speedup" in key},
        "answer": _answer(winner, plan.learnt, lead, judge.costs.measure),
    }
    write_comparison(plan, judge, paths, verdict)


def plain_parameters(plugin: str, common: Mapping[str, Value]) -> dict[str, Value]:
    """Some settings, with one of SCIP's branching rules ahead of any that they raise."""
    others = {
        n: v
        for n, v in common.items()
        if not (n.startswith("branching/") and n.endswith("/priority"))
    }
    return {**others, f"branching/{plugin}/priority": 10**6}


def _winner(judge: Judge) -> int:
    """The learnt rule wins only if it surely beats whichever of SCIP's rules is confirmed."""

    def beats(contender: int, rival: int) -> bool:
        return bool((judge.lead(contender, rival)["speedup_low"] or 0) > 1)

    scips_best = PSCOST if beats(PSCOST, DEFAULT) else DEFAULT
    is_faster = beats(LEARNT, DEFAULT) and beats(LEARNT, scips_best)
    return LEARNT if is_faster and not judge.answers_differ(LEARNT) else scips_best


def _answer(winner: int, learnt: dict[str, Any], lead: Lead, measure: str) -> list[str]:
    """The advice, the formulas, and the learnt rule's `lead` over pseudo-costs."""
    lines = [_ADVICE[winner]]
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
