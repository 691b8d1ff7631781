"""Why models are slow: where SCIP's time goes, and which bound it waits for."""

import json
import tempfile
from pathlib import Path
from statistics import fmean, median
from typing import Any

from pyscipopt import Model

from branchtune._common.numbers import count, percent
from branchtune._race.search.history import Result
from branchtune._race.search.space import Profile

_DIVING = (
    "adaptive conflict distribution farkas frac guided linesearch objpscost pscost rootsol veclen"
)
HEURISTICS = {
    "diving": [f"{name}diving" for name in _DIVING.split()],
    "neighbourhood search": ["alns", "crossover", "gins", "lpface", "rens", "rins"],
    "rounding": ["intshifting", "randrounding", "rounding", "shifting", "zirounding"],
    "start heuristics": ["clique", "locks", "shiftandpropagate", "vbounds"],
}


def profile_of(model: Model) -> Profile | None:
    """Each part's share of the solving time. A part is missing if it never ran, and has 0 where
    SCIP does not time it."""
    with tempfile.TemporaryDirectory() as folder:
        model.writeStatisticsJson(str(path := Path(folder, "statistics.json")))
        try:
            tables = json.loads(path.read_bytes())
        except ValueError:  # SCIP escapes nothing, not even a quote in the name of a user's plugin
            return None

    def plugins(table: str, calls: str | None = "calls") -> dict[str, Any]:
        rows = tables.get(table, {}).get("plugins", {})
        return {name: row for name, row in rows.items() if not calls or row.get(calls)}

    seconds: dict[str, float] = {"presolving": tables["timing"]["presolving_time"]}
    for name in ("probing", "symmetry"):  # SCIP does not count their calls reliably
        row = plugins("propagator", None).get(name, {})
        seconds[f"presolver/{name}"] = row.get("presolve_time", 0)
    if separators := plugins("separator"):
        seconds |= {f"separating/{name}": row["exec_time"] for name, row in separators.items()}
        seconds["separating"] = sum(row["exec_time"] for row in separators.values())
        if max(row["root_calls"] for row in separators.values()) > 5:
            seconds["many rounds"] = 0
        if any(row["calls"] > row["root_calls"] for row in separators.values()):
            seconds["tree cuts"] = 0
    heuristics = {name: row["time"] for name, row in plugins("heuristics").items()}
    seconds |= {f"heuristics/{name}": time for name, time in heuristics.items()}
    for kind, names in {"heuristics": heuristics, **HEURISTICS}.items():
        if times := [heuristics[name] for name in names if name in heuristics]:
            seconds[kind] = sum(times)
    if rules := plugins("branchrules", "nlpcalls"):
        seconds["branching"] = sum(row["time"] for row in rules.values())
    conflict = tables.get("conflict", {})
    if any(value for key, value in conflict.items() if key.endswith("_calls")):
        seconds["conflicts"] = sum(v for key, v in conflict.items() if key.endswith("_time"))
    if (first := tables.get("root", {}).get("first_lp_time")) is not None:
        simplex = (tables.get("lp", {}).get(kind, {}) for kind in ("primal_lp", "dual_lp"))
        seconds |= {"lp": sum(row.get("time", 0) for row in simplex), "first LP": first}
    if model.getNRuns() > 1:
        seconds["restarts"] = 0
    if model.getNTotalNodes() > model.getNRuns():
        seconds["tree"] = 0
    total = max(tables["timing"]["solving_time"], 1e-6)
    return {part: round(time / total, 3) for part, time in seconds.items()}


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


def diagnose(results: list[Result]) -> dict[str, Any] | None:
    """The profile of one setting's solves, or None if none ended with SCIP's statistics."""
    if not (known := [each for each in results if each.profile and each.root_gap is not None]):
        return None
    profiles = [each.profile or {} for each in known]
    return {
        "solves": len(known),
        "no_solution": sum(each.objective is None for each in known),
        "shares": {
            name: fmean(own.get(key, 0) for own in profiles) for key, name in COMPONENTS.items()
        },
        "nodes": median(each.nodes or 0 for each in known),
        "root_gap": median(each.root_gap or 0 for each in known),
        "last_solution_at": median(map(_last_solution_at, known)),
    }


def _last_solution_at(result: Result) -> float:
    """The share of a solve's time after which it had its last solution, or 1 without any."""
    found = (point.seconds for point in result.course if point.primal == result.objective)
    at = result.seconds if result.objective is None else next(found, result.seconds)
    return min(at / max(result.seconds, 1e-9), 1)


def mostly_unsolved(found: dict[str, Any]) -> bool:
    """Whether most solves had no solution, so that the time of the last one says nothing."""
    return bool(2 * found["no_solution"] > found["solves"])


def diagnosis_lines(before: dict[str, Any] | None, after: dict[str, Any] | None) -> list[str]:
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
    largest = sorted(found["shares"].items(), key=lambda part: -part[1])[:3]
    shares = ", ".join(f"{percent(s)} {name}" for name, s in largest if s >= SHOWN_SHARE)
    tree = f"{count(round(found['nodes']), 'node')}, root gap {percent(found['root_gap'], 1)}."
    return f"{shares}; {tree}" if shares else tree
