"""Where SCIP's time went in a solve."""

import json
from pathlib import Path
from typing import Any

from pyscipopt import Model

from branchtune._store.files import scratch_folder

_DIVING = (
    "adaptive conflict distribution farkas frac guided linesearch objpscost pscost rootsol veclen"
)
HEURISTICS = {
    "diving": [f"{name}diving" for name in _DIVING.split()],
    "neighbourhood search": ["alns", "crossover", "gins", "lpface", "rens", "rins"],
    "rounding": ["intshifting", "randrounding", "rounding", "shifting", "zirounding"],
    "start heuristics": ["clique", "locks", "shiftandpropagate", "vbounds"],
}


def statistics(model: Model) -> dict[str, Any]:
    """SCIP's tables of statistics, or nothing where they cannot be read."""
    with scratch_folder() as folder:
        path = Path(folder, "statistics.json")
        model.writeStatisticsJson(str(path))
        try:
            return dict(json.loads(path.read_bytes()))
        except ValueError:  # SCIP escapes nothing, not even a quote in the name of a user's plugin
            return {}


def profile_of(model: Model) -> dict[str, float] | None:
    """The share of the solving time spent in each part of SCIP, such as presolving.

    A part is missing if it never ran, and has 0 where SCIP does not time it.
    """
    tables = statistics(model)
    if not tables:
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
