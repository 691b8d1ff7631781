import itertools
import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from programs import knapsacks
from scipy import stats
from studies import plan_of, solved

from branchtune import Results
from branchtune._analysis import bounds
from branchtune._analysis.claims import judge_claims
from branchtune._analysis.costs import Costs
from branchtune._analysis.statistics import Average, best_of, paired_saving
from branchtune._analysis.tuning import judge
from branchtune._analysis.write import write_analysis
from branchtune._cli import main
from branchtune._figures.curve import draw_curve
from branchtune._scip import Outcome
from branchtune._store.shards import Shard, write_shard
from branchtune._tables.sweep import write_instances, write_tables
from branchtune._wording.sweep import answer

MU = np.linspace(0, 1, 11)


def invented(folder, curve, untouched=lambda _: 100, status="optimal", **keys):
    """Results in which instance `i` takes `curve(i)` nodes along the grid."""
    plan = plan_of(folder, **{"baseline_samples": None, "node_limit": 10**6, **keys})
    for task in plan.tasks:
        sizes = [untouched(task.instance)] if task.baseline else curve(task.instance)
        outcomes = [Outcome(int(size), 1, status, 0) for size in sizes]
        write_shard(plan.folder, task.key, Shard(outcomes, list(range(len(sizes))), [], 1, 0))
    write_instances(plan)
    write_tables(plan)
    write_analysis(plan.folder)
    return Results(plan.folder)


@pytest.mark.parametrize("average", [Average(), Average(100)])
@pytest.mark.parametrize("count", [5, 15, 100])
def test_the_interval_covers_a_known_saving(average, count):
    random = np.random.default_rng(0)

    def draw(*shape):
        hardness = random.lognormal(6, 1, shape)
        return [average.term(hardness * f * random.lognormal(0, 0.4, shape)) for f in (0.7, 1)]

    tuned, default = (average.cost(terms.mean()) for terms in draw(2_000_000))
    found = [paired_saving(*pair, average, 0.95) for pair in zip(*draw(2000, count), strict=True)]
    coverage = np.mean([each.low <= 1 - tuned / default <= each.high for each in found])
    assert 0.935 <= coverage <= 0.985


@pytest.mark.parametrize("average", [Average(), Average(100)])
@pytest.mark.parametrize("count", [10, 40])
def test_pure_noise_is_rarely_a_gain(average, count):
    random, verdicts = np.random.default_rng(1), []
    for _ in range(1000):
        terms = average.term(
            random.lognormal(6, 1, (count, 1)) * random.lognormal(0, 0.5, (count, 36))
        )
        best = best_of(terms[::2, 1:].mean(axis=0)) + 1
        verdicts.append(judge(terms[1::2, best], terms[1::2, 0], average, 0.95)[0])
    assert verdicts.count("gain") <= 45


def test_the_choice_sees_only_training_instances_and_repeats_count_once(tmp_path):
    results = invented(
        tmp_path, lambda i: 50 + 40 * (1 - MU if i % 2 == 0 else 5 * MU), samples=12, repeats=3
    )
    tuned = results.tuned
    assert tuned["best_on_training"]["weights"]["cuts"]["efficacy"] == 1
    assert (tuned["training"]["tuned"], tuned["held_out"]["tuned"]) == (50, 250)
    assert (tuned["held_out"]["instances"], tuned["recommendation"]) == (6, "default")


@pytest.mark.parametrize(("slope", "top"), [(1, 25), (0, 1000)])
def test_a_jump_at_an_end_leaves_the_scale_only_to_keep_a_shape_readable(tmp_path, slope, top):
    sizes = [*(10 + slope * np.arange(10)), 900]
    axes = Figure().subplots()
    summary = invented(tmp_path, lambda _: sizes, samples=3).summary
    assert draw_curve(axes, summary, "mu_cuts", "mu", exact=False) == bool(slope)
    assert 0.7 * top < axes.get_ylim()[1] < top


def test_the_answer_stays_readable_when_one_instance_dominates(tmp_path):
    results = invented(
        tmp_path,
        lambda i: [10**6 if i == 1 else 9] * 11,
        untouched=lambda i: 10**6 if i == 3 else 9,
        samples=12,
    )
    verdict, _, evidence, advice = answer(results.tuned)
    assert verdict.startswith("Keep SCIP's defaults")
    assert "interval: below -10,000% to 100%" in evidence
    assert "would take roughly" in advice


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


@pytest.mark.parametrize(
    ("samples", "slopes", "noise", "expected"),
    [
        (60, (1, -1), 0.01, ["yes", "yes", "yes"]),
        (60, (0.02, 0.02), 0.01, ["no", "no", "yes"]),
        (200, (0, 0), 1, ["too few samples"] * 3),
        (600, (0.8, 0.8), 0.6, ["yes", "no", "no"]),
        (6, (1, -1), 0.01, ["too few samples"] * 3),
    ],
)
def test_the_verdicts_follow_the_data(tmp_path, samples, slopes, noise, expected):
    random, experiments = np.random.default_rng(0), []
    for items, slope in enumerate(slopes, 5):

        def curve(_, slope=slope):
            return 1000 * (1 + slope * (MU - 0.5)) * random.lognormal(0, noise, 11)

        keys = {"name": f"n{items}", "instances": knapsacks(items, 1), "baseline_samples": 0}
        experiments.append(Costs(invented(tmp_path, curve, samples=samples, **keys)))
    assert [claim["verdict"] for claim in judge_claims(experiments).values()] == expected


def test_the_measured_gap_shrinks_and_stays_under_its_bounds(tmp_path):
    random = np.random.default_rng(0)
    results = invented(tmp_path, lambda _: random.integers(1, 100, 11), samples=400, node_limit=100)
    curve = results.generalization
    assert curve["gap"].iloc[0] > 5 * curve["gap"].iloc[-1] > 0
    assert (curve["largest_gap"] < curve["rademacher_bound"]).all()
    found = results.tuned["bounds"]
    assert (found["rademacher"]["vacuous"], found["paper"]["vacuous"]) == (False, True)
    assert "global cuts reach other subtrees" in found["not_path_wise"]


@pytest.mark.parametrize(
    ("pieces", "weights"), list(itertools.product([1, 2, 7, 10**6, 3**500], [1, 3]))
)
def test_the_pseudo_dimension_by_exact_arithmetic(pieces, weights):
    largest = max(n for n in range(1, 3000) if 2**n <= (n * pieces + 1) ** weights)
    assert bounds.pseudo_dimension(math.log(pieces), weights) == largest


def test_the_papers_piece_counts():
    def dimension(pieces, weights):
        return bounds.pseudo_dimension(math.log(pieces), weights)

    log_7 = math.log(7)
    assert bounds.path_wise_dimension([log_7], False, 5) == dimension(2**10 * 7**5, 1)
    assert bounds.path_wise_dimension([log_7] * 2, True, 5) == dimension(2**140 * 7**10, 3)
    assert bounds.node_cap_dimension([log_7], True, 20) == dimension((7 * 20) ** 20, 2)


def test_samples_needed_is_the_first_size_that_suffices():
    needed = bounds.samples_needed(30, 5, 100, 0.05)
    gap = 100 * math.sqrt(60 * math.log(math.e * needed / 30) / needed)
    gap += 100 * math.sqrt(math.log(20) / (2 * needed))
    assert bounds.dimension_gap(30, needed, 100, 0.05) == pytest.approx(gap)
    assert gap <= 5 < bounds.dimension_gap(30, needed - 1, 100, 0.05)


def test_rademacher_complexity_by_enumeration():
    costs = np.random.default_rng(0).integers(0, 50, (10, 6)).astype(float)
    signs = np.array(list(itertools.product((-1, 1), repeat=10)))
    exact = float(Fraction(int((signs @ costs).max(axis=1).sum()), 10 * len(signs)))
    assert bounds.rademacher(costs, np.random.default_rng(0)) == pytest.approx(exact, rel=0.05)
    assert exact < bounds.massart(costs) < 2 * exact


@pytest.mark.parametrize("actions", bounds.LOG_ACTIONS)
def test_the_bound_command(capsys, actions):
    def samples(error):
        assert main(["bound", "--variables", "5000", "--error", error, "--actions", actions]) == 0
        return int(capsys.readouterr().out.split("bound: ")[1].split()[0].replace(",", ""))

    assert 100 < samples("10") / samples("100") < 150
