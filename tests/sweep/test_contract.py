"""Every kind of candidate, under every score, finds the true optimum."""

import re
from functools import cache

import pytest
from programs import agrees, best_packing, drawn, experiment, highs, knapsacks, lp, random_lp, solve

from branchtune._sweep.rules.setup import DECISIONS, SEPARATORS
from branchtune._sweep.rules.splits import SPLITS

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
GENERAL = [rule for rule in RULES if not re.search("extended_cover|lightest_item", str(rule))]


@cache
def programs():
    texts = [random_lp(seed, continuous=2 * (seed % 2)) for seed in range(30)]
    return [(lp(text), highs(text)) for text in texts]


def test_the_programs_cover_both_answers():
    assert {status for _, (status, _) in programs()} == {"optimal", "infeasible"}


@pytest.mark.parametrize("rule", GENERAL, ids=str)
def test_general_programs(rule):
    of = experiment(**{"cuts": {"candidates": "none"}, **rule}, scip={"preset": "bare"})
    outcomes = [solve(of, problem) for problem, _ in programs()]
    assert [agrees(o, truth) for o, (_, truth) in zip(outcomes, programs(), strict=True)] == [
        True
    ] * 30
    assert max(outcome.lp_iterations for outcome in outcomes) > 10


@pytest.mark.parametrize("rule", GENERAL[-4:], ids=str)
def test_general_programs_after_presolve(rule):
    for problem, truth in programs():
        assert agrees(solve(experiment(**rule), problem), truth)


@pytest.mark.parametrize("rule", RULES, ids=str)
def test_knapsacks(rule):
    for family in ("chvatal", "reverse_chvatal"):
        of = experiment(knapsacks(9, 2, family), **rule)
        for index in range(3):
            problem = drawn(of, index)
            assert agrees(solve(of, problem), ("optimal", best_packing(problem)))
