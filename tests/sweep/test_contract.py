"""Every kind of candidate, under every score, finds the true optimum."""

from functools import cache

import pytest
from every_rule import GENERAL, OWN_RULES, RULES
from programs import agrees, best_packing, drawn, experiment, highs, knapsacks, lp, random_lp, solve


@cache
def programs():
    texts = [random_lp(seed, continuous=2 * (seed % 2)) for seed in range(30)]
    return [(lp(text), highs(text)) for text in texts]


def test_the_programs_cover_both_answers():
    assert {status for _, (status, _) in programs()} == {"optimal", "infeasible"}


@pytest.mark.parametrize("rule", GENERAL + OWN_RULES, ids=str)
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
