"""An effect of the weight, told from the luck of one seed."""

import numpy as np
import pytest
from invented import MU, invented


def with_seeds(folder, *curves):
    """Each repeat has one of the curves, give or take 1% for each instance and point."""
    noise, turns = np.random.default_rng(0), iter(curves * 12)
    keys = {"samples": 12, "repeats": len(curves), "baseline_samples": 0}
    return invented(folder, lambda _: next(turns) * noise.normal(1, 0.01, len(MU)), **keys)


def test_an_effect_that_every_seed_has(tmp_path):
    results = with_seeds(tmp_path, 1000 + 1000 * MU, 500 + 500 * MU, 1000 + 1000 * MU)
    seeds = results.tuned["curves"][0]["seeds"]
    assert [seeds["effect"], seeds["spread"]] == pytest.approx([0.5, 0.5], abs=0.01)
    assert "holds in each of the 3 seeds" in repr(results)
    assert list(results.summary["seed_low"]) == pytest.approx(500 + 500 * MU, rel=0.02)
    assert list(results.summary["seed_high"]) == pytest.approx(1000 + 1000 * MU, rel=0.02)


@pytest.mark.parametrize("other", [1000 + 0 * MU, 2000 - 900 * MU], ids=["flat", "opposite"])
def test_an_effect_that_only_one_seed_has(tmp_path, other):
    results = with_seeds(tmp_path, 1000 + 2000 * MU, other)
    assert not results.tuned["curves"][0]["seeds"]["repeats"][1]["holds"]
    assert "may be luck" in repr(results)


def test_one_seed_says_nothing_of_others(tmp_path):
    results = with_seeds(tmp_path, 1000 + 1000 * MU)
    assert "seed" not in repr(results)
    assert "seed_low" not in results.summary
