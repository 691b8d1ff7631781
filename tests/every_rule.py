"""Every kind of candidate under every score, as an experiment's keys."""

import re
from pathlib import Path

from branchtune._rules.branching import BOTH_WAYS
from branchtune._rules.features import CHEAP_SCORES
from branchtune._rules.setup import DECISIONS, SEPARATORS
from branchtune._rules.splits import SPLITS

RULES = [
    *(
        {
            "cuts": {
                "candidates": kind,
                "score": score,
                **({"waves": 3} if kind in SEPARATORS else {}),
            }
        }
        for kind in [*SEPARATORS, "scip"]
        for score in DECISIONS["cuts"].scores
    ),
    *({"cuts": {"candidates": kind, "scope": "local", "normalize": True}} for kind in SEPARATORS),
    *(
        {"branching": {"candidates": kind, "score": score}}
        for kind in SPLITS
        for score in DECISIONS["branching"].scores
        if score not in BOTH_WAYS
    ),
    *(
        {"branching": {"candidates": kind, "score": dict.fromkeys(names, 1)}}
        for kind in ("variables", "unfixed_variables")
        for names in (BOTH_WAYS[: len(CHEAP_SCORES)], BOTH_WAYS[len(CHEAP_SCORES) :])
    ),
    *(
        {"nodes": {"score": score, "dive": dive}}
        for score in DECISIONS["nodes"].scores
        for dive in (True, False)
    ),
    *(
        {
            "cuts": {"candidates": "chvatal_gomory", "waves": 2},
            "branching": {"candidates": kind, "score": "product"},
            "nodes": {"score": {"best_estimate": 1, "depth": 2}},
        }
        for kind in SPLITS
    ),
]
MINE = str(Path(__file__).with_name("data") / "scores.py")
OWN_RULES = [
    {"cuts": {"candidates": "chvatal_gomory", "score": f"{MINE}:efficacy"}},
    {"cuts": {"candidates": "scip", "score": f"{MINE}:efficacy"}},
    {"branching": {"score": {f"{MINE}:most_fractional": 1, "pseudo_cost": 1}}},
    {"nodes": {"score": f"{MINE}:best_bound", "dive": False}},
]
GENERAL = [rule for rule in RULES if not re.search("extended_cover|lightest_item", str(rule))]
