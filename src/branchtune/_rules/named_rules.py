"""The branching rules that ship under a name. Each is a weighted sum of cheap scores."""

NAMED_RULES: dict[str, dict[str, float]] = {
    "guessed": {
        "fraction_down": 1.5,
        "fraction_up": 1.5,
        "locks": 1,
        "pseudo_cost_down": 0.5,
        "pseudo_cost_up": 0.5,
        "objective": 0.5,
    },
    # `learn` found each of the others on the family that it is named for.
    "for_auction": {
        "column_length": 1.0,
        "fraction_down": 0.88,
        "locks": 0.87,
        "cliques": 0.77,
        "branchings": 0.15,
    },
    "for_facility_location": {
        "fraction_down": 1.0,
        "pseudo_cost_down": 0.87,
        "inferences_up": 0.28,
    },
    "for_independent_set": {
        "fraction_up": 1.0,
        "fraction_down": 0.87,
        "column_length": 0.23,
    },
    "for_set_cover": {
        "locks": 1.0,
        "objective": 0.55,
        "fraction_down": 0.5,
        "pseudo_cost_down": 0.3,
        "fraction_up": 0.24,
    },
}
EXCLUDE_A_RULE = ("branching", "pricers", "benders")
"""The kinds of plugin beside which a tuned rule has no place, as they need their own branching."""
