"""The keys that format version 1 has, beyond those that a job has use for.

That version gave sweeps and races one config and one answer, and programs may read all of either.
"""

from typing import Any

SCIPS_RULES: dict[str, Any] = {
    "cuts": {
        "score": {"scip": 1.0},
        "candidates": "scip",
        "per_node": 2,
        "waves": 1,
        "scope": "global",
        "normalize": False,
    },
    "branching": {"score": {"scip": 1.0}, "candidates": "variables", "max_coefficient": 10},
    "nodes": {"score": {"scip": 1.0}, "dive": True},
    "depth_limit": None,
}

IDLE_OPTIONS: dict[str, Any] = {
    "budget": None,
    "goal": "time",
    "workers": None,
    "step": 0.01,
    "reuse": True,
    "node_limit": 10_000,
    "give_up_after": None,
    "max_pieces": 1000,
    "repeats": 1,
    "baseline_samples": None,
    "cost": "nodes",
    "cost_cap": None,
    "average": "mean",
    "shift": 100.0,
}
"""An experiment of the other job may give these any value."""

IDLE_SECTIONS: dict[str, Any] = {
    **SCIPS_RULES,
    "sweeps": [],
    "space": {"only": None, "without": [], "add": {}},
}
"""An experiment of the other job may give these only this value, or a part of it."""


RENAMED_CHANGES = {
    "tree cuts: more": "tree cuts: no Gomory or aggregation",
    "heuristics: root only": "heuristics: at their first depth",
}
"""What releases up to 2a2af95 called two changes of a race, and the names of what those did."""


def stored_config(keys: dict[str, Any]) -> dict[str, Any]:
    """An experiment's keys, as its manifest lists them."""
    idle = IDLE_OPTIONS | IDLE_SECTIONS
    return keys | {key: value for key, value in idle.items() if key not in keys}


def is_idle(key: str, value: Any) -> bool:
    """Whether a job that has no such key can pass over it."""
    return key in IDLE_OPTIONS or (key in IDLE_SECTIONS and _is_part(value, IDLE_SECTIONS[key]))


def _is_part(given: Any, whole: Any) -> bool:
    if isinstance(whole, dict) and isinstance(given, dict | str):
        keys = {given: 1} if isinstance(given, str) else given  # as a score may be written
        return all(key in whole and _is_part(value, whole[key]) for key, value in keys.items())
    return bool(given == whole)


def stored_race(verdict: Any, best: dict[str, Any], whole: dict[str, Any]) -> dict[str, Any]:
    """A race's tuned.json. `best` are its best parameters, and `whole` those with the user's."""
    setting = {**SCIPS_RULES, "scip": {"preset": "default", "parameters": whole}}
    return {
        **verdict,
        "setting": setting if verdict["verdict"] == "gain" else None,
        "best_on_training": {"sweep": None, "weights": {}, "parameters": best, "setting": setting},
        "knapsacks": False,
        "average": "shifted_geometric_mean",
        "shift": 0,
        "exact": [],
        "bounds": None,
    }
