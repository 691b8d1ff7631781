"""Where a solve spent its time, from SCIP's own statistics."""

import json
import tempfile
from pathlib import Path
from typing import Any

from pyscipopt import Model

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
    """A part is missing if it never ran. A share is raised where the part costs more than its own
    time, as cuts do through the LP, and lowered where it earned its time."""
    with tempfile.TemporaryDirectory() as folder:
        model.writeStatisticsJson(str(path := Path(folder, "statistics.json")))
        try:
            tables = json.loads(path.read_bytes())
        except ValueError:  # SCIP escapes nothing, not even a quote in the name of a user's plugin
            return None
    total = max(tables["timing"]["solving_time"], 1e-6)

    def ran(table: str, calls: str = "calls") -> dict[str, Any]:
        plugins = tables.get(table, {}).get("plugins", {})
        return {name: row for name, row in plugins.items() if row.get(calls)}

    seconds: dict[str, float] = {"presolving": tables["timing"]["presolving_time"]}
    for name in ("probing", "symmetry"):  # SCIP does not count their calls reliably
        row = tables.get("presolver", {}).get("plugins", {}).get(name, {})
        seconds[f"presolver/{name}"] = row.get("exec_time", 0)
    if separators := ran("separator"):
        seconds |= {f"separating/{name}": row["exec_time"] for name, row in separators.items()}
        seconds["separating"] = sum(row["exec_time"] for row in separators.values()) + 0.2 * total
        if max(row["root_calls"] for row in separators.values()) > 5:
            seconds["many rounds"] = 0.8 * seconds["separating"]
        if any(row["calls"] > row["root_calls"] for row in separators.values()):
            seconds["tree cuts"] = 0
    wasted = {
        name: row["time"] * (0.6 if row["best_solutions_found"] else 1.2)
        for name, row in ran("heuristics").items()
    }
    seconds |= {f"heuristics/{name}": 0.7 * time for name, time in wasted.items()}
    for kind, names in {"heuristics": wasted, **HEURISTICS}.items():
        if times := [wasted[name] for name in names if name in wasted]:
            seconds[kind] = sum(times) * (1.2 if kind == "heuristics" else 0.8)
    if rules := ran("branchrules", "nlpcalls"):
        seconds["branching"] = sum(row["time"] for row in rules.values()) + 0.03 * total
    conflict = tables.get("conflict", {})
    if any(value for key, value in conflict.items() if key.endswith("_calls")):
        seconds["conflicts"] = 3 * sum(v for key, v in conflict.items() if key.endswith("_time"))
    if (first := tables.get("root", {}).get("first_lp_time")) is not None:
        seconds |= {"lp": 0, "first LP": first / 2}
    if model.getNRuns() > 1:
        seconds["restarts"] = 0.35 * total
    if model.getNTotalNodes() > model.getNRuns():
        seconds["tree"] = 0
    return {part: round(time / total, 3) for part, time in seconds.items()}
