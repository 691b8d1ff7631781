"""What every command says where a rule did not decide as it was asked to."""

from collections import Counter
from collections.abc import Iterable, Mapping

from branchtune._common.numbers import count, percent
from branchtune._rules.outcome import COUNTED_IN, CRASHED, WRONG, Outcome

NOTABLE_WAIT = 0.2
"""The share of the solves' time from which waiting is reported."""
DIVES = "dives"
_FAILURES = {
    WRONG: "A known solution beats the bound that was proved in {}, whose status is `wrong`.",
    CRASHED: "SCIP or your own code crashed in {}, whose status is `crashed`.",
}
_UNCHECKED = "unchecked on "
_RULE_FOR = {"cuts": "cut", "branching": "branching", "nodes": "node"}
_WHY_IDLE = {
    "cuts": "no solve had a violated cut to choose",
    "branching": "no solve left it a choice",
    "nodes": "no solve left it a choice",
}


def tally(outcomes: Iterable[Outcome]) -> Counter[str]:
    """Counts the decisions, dives and failures of solves, in a counter that `update` can add up."""
    counts = Counter[str]()
    for outcome in outcomes:
        counts["solves"] += 1
        counts["by SCIP"] += outcome.scip_decisions or 0
        if outcome.dives:
            counts[DIVES] += outcome.dives
        if outcome.status in _FAILURES:
            counts[outcome.status] += 1
        if outcome.unchecked_instance is not None:
            counts[f"{_UNCHECKED}{outcome.unchecked_instance}"] += 1
        for decision, field in COUNTED_IN.items():
            made = getattr(outcome, field)
            if made is not None:
                counts[decision] += made
                counts[f"solves without {decision}"] += made == 0
    return counts


def idle_rules(counts: Mapping[str, int]) -> list[str]:
    """The kinds of decision, such as `cuts`, whose rule made no choice in any tallied solve."""
    solves = counts.get("solves", 0)
    return [d for d in COUNTED_IN if solves and counts.get(f"solves without {d}", 0) == solves]


def on_decisions(counts: Mapping[str, int]) -> list[str]:
    """Warnings about idle or overruled rules, failed solves and unchecked cuts, from a `tally`."""
    lines = [
        f"The {_RULE_FOR[decision]} rule was never asked, as {_WHY_IDLE[decision]}."
        for decision in idle_rules(counts)
    ]
    if by_scip := counts.get("by SCIP", 0):
        by_rules = sum(counts.get(decision, 0) for decision in COUNTED_IN)
        lines.append(
            f"SCIP made {count(by_scip, 'decision')} in place of the rule that was asked for, "
            f"which made {by_rules:,}."
        )
    if counts.get(DIVES, 0) > counts.get("nodes", 0):
        lines.append(
            f"Diving chose {count(counts[DIVES], 'node')}, and the node rule only "
            f"{counts.get('nodes', 0):,}. With `dive: false` under `nodes`, the rule chooses all."
        )
    for status, sentence in _FAILURES.items():
        if counts.get(status):
            lines.append(sentence.format(count(counts[status], "solve")))
    if unchecked := sum(key.startswith(_UNCHECKED) for key in counts):
        lines.append(
            f"Your cuts could not be checked on {count(unchecked, 'instance')}, as no optimal "
            "solution was found. An invalid cut would go unnoticed there."
        )
    return lines


def on_waiting(outcomes: Iterable[Outcome]) -> list[str]:
    """A warning if the user's functions spent much time waiting, which CPU time leaves out."""
    outcomes = list(outcomes)
    waiting = sum(outcome.waiting_seconds for outcome in outcomes)
    total = waiting + sum(outcome.seconds for outcome in outcomes)
    if waiting <= max(NOTABLE_WAIT * total, 0.05):
        return []
    return [f"The rule waited for {percent(waiting / total)} of the time, without using the CPU."]
