"""The tables' column for each name under `values`."""

from branchtune._rules.outcome import MEASURES

_TAKEN = {
    *MEASURES,
    *("table", "identity", "instance", "repeat", "sweep", "point", "seconds", "wall_seconds"),
    *("low", "high", "includes_low", "includes_high", "low_exact", "high_exact"),
    *("cost", "best", "samples", "capped", "mean_nodes", "mean_lp_iterations"),
    *("solver", "family", "left_out", "departures"),
    *("common_cost", "scips_cost", "gain", "gain_over_scip"),
}
_TAKEN_PREFIXES = ("mu_", "weight_", "value_", "cost_", "solvable_", "seed_")


def column_of(name: str) -> str:
    """The column for a swept number: its name, or `value_<name>` if our tables use that name."""
    is_taken = name in _TAKEN or name.startswith(_TAKEN_PREFIXES)
    return f"value_{name}" if is_taken else name
