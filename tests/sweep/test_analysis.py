import numpy as np
import pandas as pd
import pytest
from invented import CAP, MU, invented
from scipy import stats
from studies import solved

from branchtune._sweep.analysis.costs import Average, best_of, paired_saving
from branchtune._sweep.analysis.tuning import judge
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.details import details
from branchtune._sweep.figures import _note, shared_scale
from branchtune._sweep.shapes import WHY_FLAT
from branchtune._sweep.wording import comparisons


@pytest.mark.parametrize("average", [Average(), Average(100)])
@pytest.mark.parametrize("count", [5, 15, 100])
def test_the_interval_covers_a_known_saving(average, count):
    random = np.random.default_rng(0)

    def draw(*shape):
        hardness = random.lognormal(6, 1, shape)
        return [average.summand(hardness * f * random.lognormal(0, 0.4, shape)) for f in (0.7, 1)]

    tuned, default = (average.cost(summands.mean()) for summands in draw(2_000_000))
    found = [paired_saving(*pair, average, 0.95) for pair in zip(*draw(2000, count), strict=True)]
    coverage = np.mean([each.low <= 1 - tuned / default <= each.high for each in found])
    assert 0.935 <= coverage <= 0.985


@pytest.mark.parametrize("average", [Average(), Average(100)])
@pytest.mark.parametrize("count", [10, 40])
def test_pure_noise_is_rarely_a_gain(average, count):
    random, verdicts = np.random.default_rng(1), []
    for _ in range(1000):
        summands = average.summand(
            random.lognormal(6, 1, (count, 1)) * random.lognormal(0, 0.5, (count, 36))
        )
        best = best_of(summands[::2, 1:].mean(axis=0)) + 1
        verdicts.append(judge(summands[1::2, best], summands[1::2, 0], average, 0.95)[0])
    assert verdicts.count("gain") <= 45


def test_the_choice_sees_only_training_instances_and_repeats_count_once(tmp_path):
    results = invented(
        tmp_path, lambda i: 50 + 40 * (1 - MU if i % 2 == 0 else 5 * MU), samples=12, repeats=3
    )
    tuned = results.tuned
    assert tuned["best_on_training"]["weights"]["cuts"]["efficacy"] == 1
    assert (tuned["training"]["tuned"], tuned["held_out"]["tuned"]) == (50, 250)
    assert (tuned["held_out"]["instances"], tuned["recommendation"]) == (6, "default")


def test_a_flat_curve_looks_flat_and_a_jump_stays_on_the_scale(tmp_path):
    low, high = shared_scale(invented(tmp_path, lambda _: 1849 + MU, samples=3).summary)
    assert high - low > 300
    low, high = shared_scale(invented(tmp_path, lambda _: [*[10] * 10, 900]).summary)
    assert low == 0 < 900 < high < 1000


@pytest.mark.parametrize(("step_at", "explained"), [(2, True), (50, False)])
def test_the_caption_explains_a_panel_that_is_flat_but_for_its_ends(tmp_path, step_at, explained):
    sweeps = [{"name": "D_P", "cuts": ["directed_cutoff", "parallelism"]}]
    sizes = [800] * step_at + [700] * (101 - step_at)
    results = invented(tmp_path, lambda _: sizes, sweeps=sweeps, step=0.01, samples=2)
    caption = _note(SweepExperiment.model_validate(results.manifest["config"]), results)
    assert (WHY_FLAT in caption) == explained


def test_the_answer_stays_readable_when_one_instance_dominates(tmp_path):
    results = invented(
        tmp_path,
        lambda i: [10**6 if i == 1 else 9] * 11,
        untouched=lambda i: 10**6 if i == 3 else 9,
        samples=12,
    )
    assert results.tuned["verdict"] == "no_gain"
    *_, (_, _, ratio) = comparisons(results.tuned)
    assert ratio.startswith("unknown, as a few instances")
    assert "would take roughly" in details(results.tuned)[-1]


def test_a_real_gain_is_recommended(tmp_path):
    tuned = invented(tmp_path, lambda i: 40 + i + 100 * abs(MU - 0.3), samples=12).tuned
    assert tuned["setting"]["cuts"]["score"] == {"efficacy": 0.3, "parallelism": 0.7}
    assert tuned["held_out"]["low"] < tuned["held_out"]["saving"] == pytest.approx(0.54, abs=0.01)


@pytest.mark.parametrize("status", ["node_limit", "time_limit", "depth_limit"])
@pytest.mark.parametrize("cost", ["nodes", "lp_iterations"])
def test_a_stopped_solve_never_looks_cheap(tmp_path, status, cost):
    results = invented(tmp_path, lambda _: [1] * 11, status=status, cost=cost, samples=2)
    assert results.summary["cost"].min() >= 10**6
    assert set(results.summary["capped"]) == {1}


def test_the_band_is_the_paired_interval_and_the_geometric_mean_is_shifted(tmp_path):
    sizes = np.random.default_rng(0).integers(1, 9, (8, 11)) + 1000 * np.arange(8)[:, None]
    row = invented(tmp_path, sizes.__getitem__, samples=8).summary.iloc[3]
    interval = stats.ttest_rel(sizes[:, 3], sizes.mean(axis=1)).confidence_interval()
    assert [row["cost_low"], row["cost_high"]] == pytest.approx(sizes.mean() + np.array(interval))
    summary = invented(
        tmp_path, sizes.__getitem__, samples=8, average="shifted_geometric_mean"
    ).summary
    assert list(summary["cost"]) == pytest.approx(stats.gmean(sizes + 100) - 100)


def test_the_exact_curve_is_the_mean_of_the_pieces(tmp_path):
    results = solved(tmp_path, samples=4, step="exact")

    def at(table, mu):
        above = (table["low"] < mu) | ((table["low"] == mu) & table["includes_low"])
        return table[
            above & ((mu < table["high"]) | ((mu == table["high"]) & table["includes_high"]))
        ]

    assert len(results.summary) > 2
    for mu in {*results.pieces["low"], *results.summary["mu_cuts"], 1}:
        assert list(at(results.summary, mu)["cost"]) == [at(results.pieces, mu)["nodes"].mean()]
    [found] = results.tuned["exact"]
    assert found["cost"] == results.summary["cost"].min()
    assert found["grid_cost"] == results.runs.groupby("point")["nodes"].mean().min()
    hit = pd.concat(at(results.pieces, point / 100) for point in range(101)).index
    assert found["pieces_between_grid_points"] == found["pieces"] - hit.nunique()


def test_the_measured_gap_shrinks_and_stays_under_its_bounds(tmp_path):
    random = np.random.default_rng(0)
    results = invented(tmp_path, lambda _: random.integers(1, 100, 11), samples=400, node_limit=100)
    curve = results.generalization
    assert curve["gap"].iloc[0] > 5 * curve["gap"].iloc[-1] > 0
    assert (curve["largest_gap"] < curve["rademacher_bound"]).all()
    found = results.tuned["bounds"]
    assert (found["rademacher"]["vacuous"], found["paper"]["vacuous"]) == (False, True)
    assert "global cuts reach other subtrees" in found["not_path_wise"]


def test_of_equal_settings_the_middle_one_is_chosen(tmp_path):
    tuned = invented(tmp_path, lambda _: [9, 9, 5, 5, 5, 5, 5, 9, 9, 9, 9], samples=4).tuned
    assert tuned["best_on_training"]["weights"]["cuts"]["efficacy"] == 0.4


def test_an_exact_sweep_chooses_on_training_instances_and_has_a_paired_band(tmp_path):
    def sizes(i):  # below and above mu = 1/2
        return (10 + i, 20 + 3 * i) if i % 2 == 0 else (500, 1 + i)

    results = invented(tmp_path, sizes, samples=8, step="exact")
    assert results.tuned["best_on_training"]["weights"]["cuts"]["efficacy"] < 0.5
    assert results.tuned["held_out"]["tuned"] == 500
    table, row = np.array([sizes(i) for i in range(8)]), results.summary.iloc[0]
    interval = stats.ttest_rel(table[:, 0], table.mean(axis=1)).confidence_interval()
    assert [row["cost_low"], row["cost_high"]] == pytest.approx(table.mean() + np.array(interval))


def test_an_exact_sweep_finds_the_piece_between_grid_points_that_training_prefers(tmp_path):
    tuned = invented(tmp_path, lambda i: (50, 1, 900) if i % 2 else (50, 60, 9), step="exact").tuned
    assert 0.5 < tuned["best_on_training"]["weights"]["cuts"]["efficacy"] < 0.503
    assert (tuned["training"]["tuned"], tuned["held_out"]["tuned"]) == (9, 900)


def test_the_plotted_numbers_leave_out_what_nothing_finishes(tmp_path):
    def curve(i):
        return [CAP] * 11 if i == 0 else [CAP if i == 1 else 10 * i, *[i] * 10]

    results = invented(tmp_path, curve, samples=4)
    first, last = results.summary.iloc[0], results.summary.iloc[-1]
    assert (first["cost"], first["samples"]) == ((2 * CAP + 50) / 4, 4)
    assert (first["solvable_cost"], first["solvable_samples"]) == ((CAP + 50) / 3, 3)
    assert last["solvable_geometric"] == pytest.approx(stats.gmean([101, 102, 103]) - 100)
    table = np.array([curve(i) for i in (1, 2, 3)])
    interval = stats.ttest_rel(table[:, 0], table.mean(axis=1)).confidence_interval()
    assert [first["solvable_low"], first["solvable_high"]] == pytest.approx(
        table.mean() + np.array(interval)
    )
    assert results.tuned["bounds"]["samples"] == 2


def test_against_untouched_scip_an_instance_that_it_finishes_stays_in(tmp_path):
    def tuned(untouched_on_1):
        def untouched(i):
            return untouched_on_1 if i == 1 else 100

        return invented(
            tmp_path, lambda i: [CAP if i == 1 else 50] * 11, untouched, samples=12
        ).tuned

    assert [tuned(CAP)["held_out"][key] for key in ("instances", "saving")] == [5, 0.5]
    assert tuned(100)["held_out"]["tuned"] == (CAP + 250) / 6


def test_the_range_that_cannot_be_told_from_the_best(tmp_path):
    random = np.random.default_rng(0)

    def near_best(shape):
        results = invented(tmp_path, lambda _: shape + random.normal(0, 20, 11), samples=40)
        return results.tuned["curves"][0]["near_best"]

    assert near_best(1000 + 100 * (abs(MU - 0.5) > 0.25)) == [[0.3, 0.7]]
    assert near_best(np.full(11, 1000)) == [[0, 1]]


@pytest.mark.parametrize("stopped", [0.5, 0.8])
@pytest.mark.parametrize("count", [5, 10, 25])
def test_with_many_stopped_solves_an_interval_covers_or_is_withheld(stopped, count):
    random, cap = np.random.default_rng(0), np.exp(6 + 1.08 * stats.norm.ppf(1 - stopped))

    def draw(*shape):
        hardness = random.lognormal(6, 1, shape)
        return [np.minimum(hardness * f * random.lognormal(0, 0.4, shape), cap) for f in (0.7, 1)]

    tuned, default = draw(10**6)
    some = np.minimum(tuned, default) < cap
    truth, misses = 1 - tuned[some].mean() / default[some].mean(), 0
    for pair in zip(*draw(2000, count), strict=True):
        some = np.minimum(*pair) < cap
        found = judge(pair[0][some], pair[1][some], Average(), 0.95, some.sum())[1]
        misses += found.low is not None and not found.low <= truth <= found.high
    assert misses / 2000 < 0.065


def test_the_range_shares_its_confidence_among_the_panels_values(tmp_path):
    """Point 1 is 3.5 standard errors above the best: beyond a test of 2, within one of 100."""
    offsets = 1000 + 1000 * np.array([-1, 1] * 5) * 3 / 3.5
    results = invented(tmp_path, lambda i: [100, 100 + offsets[i], *[9000] * 9], samples=10)
    assert (
        stats.t.ppf(1 - 0.025 / 2, 9)
        < stats.ttest_1samp(offsets, 0)[0]
        < stats.t.ppf(1 - 0.025 / 100, 9)
    )
    assert results.tuned["curves"][0]["near_best"] == [[0, 0]]


def test_hard_and_easy_instances_alone_make_no_gap(tmp_path):
    results = invented(tmp_path, lambda i: [10 + 90 * i**2] * 11, samples=20)
    assert list(results.generalization["gap"]) == pytest.approx([0] * 4, abs=1e-6)


def test_of_two_best_intervals_the_wider_is_taken(tmp_path):
    [found] = invented(tmp_path, lambda _: (9, 9, 60), step="exact", samples=2).tuned["exact"]
    assert (found["low"], found["high"], found["cost"]) == (0, 0.5, 9)
