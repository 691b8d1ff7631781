"""The verdicts on the paper's claims, from known curves."""

import re
from functools import partial

import numpy as np
import pytest
from invented import CAP, MU, invented
from programs import knapsacks
from scipy import stats
from studies import E_P

from branchtune._sweep.analysis.claims import judge_claims
from branchtune._sweep.analysis.costs import CostMatrix

UNDECIDED = "too few samples"


def judged(folder, shapes, samples, noise, hopeless=0, **keys):
    """A distribution for each shape, and `hopeless` more instances that nothing finishes."""
    experiments = []
    for items, shape in enumerate(shapes, 5):
        sizes = (
            1000 * shape * np.random.default_rng(items).lognormal(0, noise, (samples, len(shape)))
        )
        sizes = np.vstack([sizes, np.full((hopeless, len(shape)), CAP)])
        own = {"name": f"n{items}", "instances": knapsacks(items, 1), "baseline_samples": 0}
        experiments.append(
            CostMatrix(invented(folder, sizes.__getitem__, samples=len(sizes), **own, **keys))
        )
    return judge_claims(experiments)


def sloped(*slopes):
    return [1 + slope * (MU - 0.5) for slope in slopes]


@pytest.mark.parametrize(
    ("samples", "slopes", "noise", "expected"),
    [
        (60, (1, -1), 0.01, ["yes", "yes", "yes", "no"]),
        (60, (0.02, 0.02), 0.01, ["no", "no", "yes", "yes"]),
        (100, (0, 0), 1, [UNDECIDED] * 4),
        (600, (0.8, 0.8), 0.6, ["yes", "no", "no", "yes"]),
        (6, (1, -1), 0.01, [UNDECIDED] * 4),
    ],
)
def test_the_verdicts_follow_the_data(tmp_path, samples, slopes, noise, expected):
    claims = judged(tmp_path, sloped(*slopes), samples, noise)
    assert [claim["verdict"] for claim in claims.values()] == expected


def test_instances_that_nothing_finishes_change_nothing(tmp_path):
    plain = judged(tmp_path / "a", sloped(1, -1), 40, 0.1)
    assert plain["tuning_saves_much"]["verdict"] == "yes"
    more = judged(tmp_path / "b", sloped(1, -1), 40, 0.1, hopeless=7)
    but_the_samples_needed = partial(re.sub, r"'samples_to_decide': [\d.]+", "")
    assert but_the_samples_needed(str(more)) == but_the_samples_needed(str(plain))


def test_the_minimum_of_a_nearly_flat_curve_earns_no_regret(tmp_path):
    claims = judged(tmp_path, sloped(-0.008, 1), 60, 0.001)
    claim = claims["best_differs_by_distribution"]
    assert claim["rows"][0]["regret"] == pytest.approx(2, rel=0.01)
    assert (claim["rows"][0]["preferred"], claim["verdict"]) == (False, "no")
    assert [claims["one_setting_suits_all"][key] for key in ("verdict", "mu")] == ["yes", 0]


def test_choosing_the_pair_is_not_tuning_mu(tmp_path):
    sweeps = [{"name": "other", "cuts": ["efficacy", "directed_cutoff"]}, E_P]
    claim = judged(tmp_path, [np.repeat([3, 1], 11)], 40, 0.01, sweeps=sweeps)["tuning_saves_much"]
    assert claim["verdict"] == "no"
    assert [row["saving"] for row in claim["tuning_mu"]] == pytest.approx([0, 0], abs=0.01)
    for row in (*claim["choosing_the_pair"], *claim["rows"]):
        assert (row["saving"], row["verdict"]) == (pytest.approx(0.5, abs=0.01), "yes")
    assert claim["choosing_the_pair"][0]["sweep"] == "E_P"


def test_the_confidence_is_shared_among_the_comparisons(tmp_path):
    claims = judged(tmp_path, sloped(1, -1, 0.5), 40, 0.1, average="shifted_geometric_mean")
    for row in claims["tuning_saves_much"]["tuning_mu"]:
        width = np.log((1 - row["low"]) / (1 - row["saving"])) / row["standard_error"]
        assert width == pytest.approx(stats.t.ppf(1 - 0.05 / 3 / 2, 19))
        assert row["confidence"] == pytest.approx(1 - 0.05 / 3)
    levels = [row["confidence"] for row in claims["best_differs_by_distribution"]["rows"]]
    assert levels == pytest.approx([1 - 0.05 / 6] * 6)
