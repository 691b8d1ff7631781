"""The rules that ship under a name, and the quick way in which a mix of cheap scores decides."""

import numpy as np
import pytest

from branchtune import BranchtuneError, evaluate
from branchtune._rules.named_rules import NAMED_RULES
from branchtune.scores import features

AUCTIONS = {"family": "auction", "items": 40, "bids": 120}
NO_HEURISTICS = {f"heuristics/{name}/freq": -1 for name in ("rens", "alns", "rins", "feaspump")}
CUTS_AT_EVERY_NODE = {
    "cuts": {"candidates": "chvatal_gomory", "per_node": 5, "scope": "local"},
    "parameters": NO_HEURISTICS | {"presolving/maxrestarts": 0},
}
TREE = ["nodes", "lp_iterations", "branching_decisions"]


@pytest.mark.parametrize(
    "rule", [*NAMED_RULES, {"column_length": 1}, {"-column_length": 1, "cliques": 2}], ids=str
)
def test_kept_values_give_the_tree_of_scores_that_are_read_at_every_node(rule):
    weights = NAMED_RULES.get(str(rule), rule)

    def afresh(model, splits):
        billionths = np.rint(1e9 * features(model, splits, list(weights)))
        totals = billionths @ np.rint(100 * np.array(list(weights.values())))
        return totals == totals.max()

    keys = {**CUTS_AT_EVERY_NODE, "samples": 1, "seeds": [0, 1]}
    quick, plain = (evaluate(AUCTIONS, branching=each, **keys) for each in (rule, afresh))
    assert quick[TREE].equals(plain[TREE])
    assert quick["branching_decisions"].sum() > 10


def test_a_named_rule_is_no_score_of_a_mix():
    with pytest.raises(BranchtuneError, match=r"'guessed' is a mix itself.*fraction_down"):
        evaluate(AUCTIONS, branching={"guessed": 1, "locks": 1})
    with pytest.raises(BranchtuneError, match="guessed"):
        evaluate(AUCTIONS, branching="guesed")
