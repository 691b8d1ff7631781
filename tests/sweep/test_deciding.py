"""How many samples would decide a claim, and the sentence above a panel."""

import numpy as np
import pytest
from invented import invented

from branchtune._sweep.analysis.claims import TOO_FEW, everywhere, growth, somewhere
from branchtune._sweep.analysis.costs import Average, paired_saving
from branchtune._sweep.shapes import shape

LEVEL = {"lowest": 100, "highest": 105, "near_lowest": [[0, 0.5]]}


def test_the_named_number_of_samples_about_decides():
    lot = np.random.default_rng(0)
    reference = lot.uniform(100, 200, 200)
    terms = reference * 0.88 * lot.lognormal(-0.02, 0.2, 200)

    def saving(copies):
        return paired_saving(np.tile(terms, copies), np.tile(reference, copies), Average(), 0.95)

    factor = growth(saving(1), threshold := saving(1).saving - 0.005)
    assert factor > 10
    assert not saving(int(0.85 * factor)).above(threshold)
    assert saving(int(1.15 * factor)).above(threshold)


def test_one_comparison_can_decide_a_claim_and_else_all_have_to():
    needs = (("yes", 500), ("yes", 900), ("no", 70), ("no", 3000))
    rows = [{"verdict": TOO_FEW, "leans": leans, "samples_to_decide": n} for leans, n in needs]
    assert [somewhere(own)["samples_to_decide"] for own in (rows, rows[2:])] == [500, 3000]
    assert [everywhere(own)["samples_to_decide"] for own in (rows, rows[:2])] == [70, 900]


@pytest.mark.parametrize(
    ("near_best", "is_flat", "sentence"),
    [
        ([[0, 0.52]], False, "smallest for μ ≤ 0.52"),
        ([[0.2, 0.25], [0.6, 0.7]], False, "smallest for some 0.2 ≤ μ ≤ 0.7"),
        ([[0, 0.56], [0.58, 1]], False, "few μ are clearly worse"),
        ([[0, 1]], False, "no μ is clearly best"),
        ([[0, 0.01]], True, "flat, but smallest at μ = 0"),
        ([[0, 0.99]], True, "flat"),
        ([[0.03, 0.2], [0.9, 1]], False, "smallest at scattered μ"),
    ],
)
def test_a_panels_sentence(near_best, is_flat, sentence):
    geometric = {**LEVEL, "near_best": near_best, "is_flat": is_flat, "middle": 100}
    geometric["ends"] = [100, 100]
    assert (
        shape({"decision": "cuts", "lowest": 9, "highest": 9, "geometric": geometric}) == sentence
    )


def test_a_flat_middle_does_not_hide_a_jump_at_an_end(tmp_path):
    [curve] = invented(tmp_path, lambda _: [500] + [100] * 10, samples=3).tuned["curves"]
    assert shape(curve) == "flat in the middle, 5 times that at μ = 0"


def test_a_step_that_few_samples_cannot_confirm_is_named_as_unsure():
    step = {**LEVEL, "highest": 190, "near_best": [[0, 1]], "is_flat": False}
    assert shape({"decision": "cuts", "geometric": step}) == "perhaps smallest for μ ≤ 0.5"


def test_a_step_shows_through_a_few_very_large_trees(tmp_path):
    def sizes(instance):
        wild = np.random.default_rng(instance).choice([20, 9000], 11)
        return wild if instance < 3 else (50 + instance) * np.repeat([1, 2], [6, 5])

    [curve] = invented(tmp_path, sizes, samples=80, node_limit=10_000).tuned["curves"]
    assert curve["near_best"][-1][1] == 1, "the mean cannot see it"
    assert shape(curve) == "smallest for μ ≤ 0.5"
