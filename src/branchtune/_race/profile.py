"""Why models are slow: where SCIP's time goes, and which bound it waits for."""

from statistics import fmean, median
from typing import Any

from branchtune._common.numbers import count, percent
from branchtune._rules.outcome import Outcome

COMPONENTS = {
    "presolving": "presolving",
    "separating": "separating",
    "lp": "LP solves",
    "heuristics": "heuristics",
    "branching": "branching",
    "conflicts": "conflict analysis",
}
LATE = 0.5
"""The solution lags if the last one comes after this share of the time."""
SHOWN_SHARE = 0.05


def diagnose(results: list[Outcome]) -> dict[str, Any] | None:
    """Summarises where SCIP's time went in some solves, with their nodes and root gap, or returns
    None if none has SCIP's statistics."""
    known = [result for result in results if result.profile]
    if not known:
        return None
    with_root = [result for result in known if result.root_bound is not None]
    profiles = [each.profile or {} for each in known]
    return {
        "solves": len(known),
        "no_solution": sum(each.objective is None for each in known),
        "shares": {
            name: fmean(own.get(key, 0) for own in profiles) for key, name in COMPONENTS.items()
        },
        "nodes": median(each.nodes or 0 for each in known),
        "root_gap": median(each.root_gap for each in with_root) if with_root else None,
        "last_solution_at": median(map(_last_solution_at, known)),
    }


def _last_solution_at(result: Outcome) -> float:
    """The share of a solve's time after which it had its last solution, or 1 without any."""
    found = (point.seconds for point in result.course if point.primal == result.objective)
    at = result.seconds if result.objective is None else next(found, result.seconds)
    return min(at / max(result.seconds, 1e-9), 1)


def mostly_unsolved(found: dict[str, Any]) -> bool:
    """Whether most of the solves that `diagnose` summarised in `found` ended without a solution."""
    return bool(2 * found["no_solution"] > found["solves"])


def diagnosis_lines(before: dict[str, Any] | None, after: dict[str, Any] | None) -> list[str]:
    """Sentences on where the time goes, before and after the changes."""
    if before is None:
        return []
    lines = [f"Where the time goes: {_summary(before)}"]
    lines += [f"With the changes: {_summary(after)}"] if after else []
    if mostly_unsolved(before):
        return [*lines, "Most solves end without a solution."]
    share = percent(before["last_solution_at"])
    if before["last_solution_at"] > LATE:
        return [*lines, f"The solution lags: SCIP finds its last one after {share} of the time."]
    return [*lines, f"The bound lags: SCIP has its last solution after {share} of the time."]


def _summary(found: dict[str, Any]) -> str:
    """A text with the three SCIP components that took the most time, the nodes and the root gap."""
    largest = sorted(found["shares"].items(), key=lambda part: -part[1])[:3]
    shares = ", ".join(f"{percent(s)} {name}" for name, s in largest if s >= SHOWN_SHARE)
    tree = f"{count(round(found['nodes']), 'node')}, root gap {percent(found['root_gap'], 1)}."
    return f"{shares}; {tree}" if shares else tree
