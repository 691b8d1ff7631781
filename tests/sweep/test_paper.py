"""The reading that gives the paper's published curves, and the comparison with those."""

import numpy as np
import pandas as pd
import pytest
from invented import CAP, invented
from programs import drawn, experiment, knapsacks, solve
from scipy import stats
from studies import E_P, ROOT, plan_of, solved

from branchtune._experiment.changes import changes
from branchtune._models.family import Knapsacks
from branchtune._rules import cuts
from branchtune._rules.cuts import READINGS
from branchtune._rules.scorer import Observer
from branchtune._sharing.chooser import Chooser
from branchtune._study.config import load_config, read_yaml
from branchtune._study.study import Study
from branchtune._study.terminal import Terminal
from branchtune._sweep.analysis.agreement import agreement, published_curves
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.paper import agreement_text, far_off_on_scip, figure_number
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.solve import ShardSolver

PAPER = read_yaml(ROOT / "config.yaml")["experiments"]
REVERSE = knapsacks(40, 4, "reverse_chvatal")


def by_formula(model, row):
    columns, norm = model.getLPColsData(), np.linalg.norm
    a = np.zeros(len(columns))
    a[[column.getLPPos() for column in row.getCols()]] = row.getVals()
    x = np.array([column.getPrimsol() for column in columns])
    y = np.array([model.getBestSol()[column.getVar()] for column in columns])
    c = np.array([column.getObjCoeff() for column in columns])
    violation = a @ x - row.getRhs()
    return {
        "efficacy": violation / norm(a),
        "parallelism": np.arccos(abs(a @ c) / norm(a) / norm(c)),
        "directed_cutoff": violation * norm(y - x) * abs(a @ (y - x)),
    }


@pytest.mark.parametrize("ties", ["first", "last"])
@pytest.mark.parametrize(
    "mix",
    [{"parallelism": 1}, {"directed_cutoff": 1}, {"directed_cutoff": 0.02, "parallelism": 0.98}],
    ids=str,
)
def test_the_selector_takes_the_best_by_the_departing_formulas(monkeypatch, mix, ties):
    select, tied, incumbents = cuts.BestCuts.cutselselect, [], set()

    def spy(self, rows, *rest):
        rows_in_order = sorted(rows, key=self._separator.offered.get)
        scores = [by_formula(self.model, row) for row in rows_in_order]
        totals = np.round([sum(own[name] * mix[name] for name in mix) for own in scores], 7)
        later = np.arange(len(rows)) * (1 if ties == "first" else -1)
        ranking = np.lexsort([later, -totals])
        result = select(self, rows, *rest)
        chosen = set(result["cuts"][: result["nselectedcuts"]])
        assert chosen == {rows_in_order[position] for position in ranking[:2]}
        tied.append(len(rows) > 2 and totals[ranking[1]] == totals[ranking[2]])
        incumbents.add(self.model.getNBestSolsFound())
        return result

    monkeypatch.setattr(cuts.BestCuts, "cutselselect", spy)
    keys = {"reading": "published", "cut_ties": ties, "cuts": {"score": mix}, "node_limit": 60}
    for of in (experiment(knapsacks(35, 3), **keys), experiment(REVERSE, **keys)):
        for index in range(8):
            solve(of, drawn(of, index))
    assert any(tied)
    assert len(incumbents) > 1


def test_each_departure_has_stored_solves_of_its_own(tmp_path):
    text = solved(tmp_path, samples=1, baseline_samples=0)
    assert not plan_of(tmp_path, samples=1, reading="text", baseline_samples=0).pending
    assert text.manifest["config"].keys().isdisjoint(READINGS["text"])
    for key, value in READINGS["published"].items():
        plan = plan_of(tmp_path, samples=1, baseline_samples=0, **{key: value})
        assert len(plan.pending) == 1
        assert changes(plan) == [f"`{key}` was {READINGS['text'][key]} and is {value}"]


SHARED = {"instances": REVERSE, "samples": 2, "reading": "published", "baseline_samples": 0}


@pytest.mark.parametrize(
    "sweeps",
    [PAPER[0]["sweeps"], [{**E_P, "branching": ["most_fractional", "product"], "step": 0.2}]],
    ids=["the paper's", "with branching"],
)
def test_shared_solves_give_the_table_of_plain_solves(tmp_path, sweeps):
    plain = solved(tmp_path / "plain", **SHARED, sweeps=sweeps, reuse=False)
    shared = solved(tmp_path, **SHARED, sweeps=sweeps)
    pd.testing.assert_frame_equal(shared.runs, plain.runs)
    assert 4 < shared.manifest["solves"] < plain.manifest["solves"]


def test_only_the_papers_own_experiments_count_as_its_figures():
    assert [figure_number(experiment(**each)) for each in PAPER] == [1, 2, 3, 4]
    others = [{"instances": REVERSE}, {"sweeps": [E_P]}, {"cost": "lp_iterations"}]
    assert [figure_number(experiment(**PAPER[2] | other)) for other in others] == [None] * 3


def published_means(step):
    return np.concatenate([curve.nodes[:: round(100 * step)] for curve in published_curves(1)])


def agreement_of(folder, sizes, **keys):
    keys = {**PAPER[0], "step": 0.25, "samples": 10, "baseline_samples": 0, **keys}
    return agreement(invented(folder, sizes, **keys))


@pytest.mark.parametrize("step", [0.01, 0.25])
def test_agreement_with_curves_that_are_known(tmp_path, step):
    published = published_means(step)

    def with_one_unfinished(instance):
        return published / 4 if instance else np.full_like(published, CAP)

    keys = {"samples": 11, "step": step, "unfinished": "left_out"}
    found = agreement_of(tmp_path / "a", with_one_unfinished, **keys)
    assert (found.figure, found.instances, found.left_out) == (1, 10, 1)
    assert (found.correlation, found.factor) == pytest.approx((1, 4), rel=1e-3)
    opposite = agreement_of(tmp_path / "b", lambda _: 1.6e9 / published, step=step)
    assert opposite.correlation == pytest.approx(-1, abs=1e-3)
    flat = agreement_of(tmp_path / "c", lambda _: 0 * published + 9, step=step)
    assert "flat" in agreement_text(flat._asdict())


def test_figure_1_on_scip_names_the_command_even_at_the_published_height(tmp_path):
    found = agreement_of(tmp_path, lambda _: published_means(0.25))
    [line] = far_off_on_scip([found._asdict()])
    assert "--config solver=cplex" in line
    assert not far_off_on_scip([found._replace(solver="CPLEX 22.2")._asdict()])


def test_the_intervals_are_those_of_a_bootstrap_over_instances(tmp_path):
    published, random = published_means(0.25), np.random.default_rng(0)
    trees = (2 * published * random.lognormal(0, 0.2, (40, len(published)))).round()
    found = agreement_of(tmp_path, trees.__getitem__, samples=40)

    def factor(instances):
        return np.exp(np.abs(np.log(trees[instances].mean(axis=0) / published)).mean())

    def correlation(instances):
        return np.corrcoef(np.log(trees[instances].mean(axis=0)), np.log(published))[0, 1]

    for statistic in (factor, correlation):
        options = {"method": "percentile", "n_resamples": 2000, "random_state": 1}
        low, high = stats.bootstrap([np.arange(40)], statistic, **options).confidence_interval
        ours = getattr(found, f"{statistic.__name__}_interval")
        assert ours == pytest.approx((low, high), abs=(high - low) / 8)


@pytest.mark.parametrize(
    ("samples", "step", "noise", "words"),
    [(6, 0.25, 0, "instances"), (20, 0.5, 0, "weights"), (20, 0.25, 1, "instances")],
)
def test_no_r_is_given_where_the_data_leave_it_open(tmp_path, samples, step, noise, words):
    published, random = published_means(step), np.random.default_rng(0)
    trees = published * random.lognormal(-2, noise, (samples, len(published)))
    found = agreement_of(tmp_path, trees.__getitem__, samples=samples, step=step)
    assert found.correlation is None
    assert f"too few {words} for r, factor" in agreement_text(found._asdict())


def test_the_cutoff_product_follows_each_new_incumbent(monkeypatch):
    monkeypatch.setattr(Knapsacks, "greedy", lambda _: [0])  # a poor start, which is soon beaten
    incumbents = set()

    class Spy(Observer):
        def wants(self, decision):
            return decision == "cuts"

        def offered(self, model, decision, rows):
            self.expected = [by_formula(model, row)["directed_cutoff"] for row in rows]
            incumbents.add((index, model.getNBestSolsFound()))

        def chosen(self, scores, winners):
            assert scores["directed_cutoff"] == pytest.approx(self.expected, rel=1e-5, abs=1e-3)

    keys = {"reading": "published", "cuts": {"score": "directed_cutoff", "scope": "local"}}
    of = experiment(knapsacks(20, 3, "reverse_chvatal"), **keys, node_limit=200)
    for index in range(4):
        solve(of, drawn(of, index), observer=Spy())
    assert len(incumbents) > 4, "some solve decided under two incumbents"


def test_errors_on_both_sides_do_not_cancel_in_the_typical_factor(tmp_path):
    published = np.concatenate([curve.nodes[::25] for curve in published_curves(1)])
    sizes = published * np.resize([4, 1 / 4], len(published))
    keys = {**PAPER[0], "step": 0.25, "samples": 2, "baseline_samples": 0}
    assert agreement(invented(tmp_path, lambda _: sizes, **keys)).factor == pytest.approx(4, 1e-3)


def test_figures_1_and_2_stop_no_solve_unless_asked_to():
    def experiments(**keys):
        return load_config([ROOT / "config.yaml"], keys).experiments

    assert [each.node_limit for each in experiments()] == [None, None, 10_000, 10_000]
    assert [each.give_up_after for each in experiments()] == [None, None, 3, 3]
    assert [each.node_limit for each in experiments(node_limit=70)] == [70] * 4
    for keys in ({"node_limit": "off"}, {"step": "exact"}, {"cost": "gap"}):
        assert not any(each.give_up_after for each in experiments(**keys))
    for each in experiments()[:2]:
        assert each.branching.is_scips
        assert (each.scip.preset, each.unfinished) == ("default", "counted")


def test_an_experiment_that_joins_the_papers_says_how_it_departs_from_the_formulas(tmp_path):
    results = invented(tmp_path, lambda _: [9] * 11, samples=2, reading="published")
    tables = [(results.folder / f"summary.{suffix}").read_text() for suffix in ("csv", "tex")]
    for text in (repr(results), *tables):
        assert "parallelism is the angle; directed cutoff is a product" in text


def test_the_cheaper_setup_is_the_papers_alone_and_can_be_switched_off(tmp_path):
    def is_quick(**keys):
        study = Study(load_config([ROOT / "config.yaml"], keys), Terminal(), tmp_path)
        return [bool(plan.experiment.scip.parameters) for plan in study.plans.values()]

    assert is_quick() == [False, False, True, True]
    assert not any(is_quick(quick="false") + is_quick(reading="text"))
    assert is_quick(experiments=[{"name": "mine", "instances": PAPER[2]["instances"]}]) == [False]


@pytest.mark.parametrize("rule", ["inference", "pscost"])
def test_the_cheaper_setup_never_strong_branches_and_still_shares_exactly(tmp_path, rule):
    keys = {**PAPER[2], "instances": REVERSE, "quick_branching": rule, "reading": "published"}
    quick, full = (
        SweepExperiment.model_validate(keys | {"step": 0.25, "samples": 1, "quick": is_quick})
        for is_quick in (True, False)
    )
    plan = SweepPlan(quick, tmp_path)
    shard, problem = ShardSolver(plan).shard(plan.tasks[0]), plan.problem(0)

    def alone(of, setting):  # with all of SCIP's plugins, as it is observed
        return solve(of, problem, Chooser(setting), observer=Observer())

    shared = [shard.outcomes[n].untimed() for n in shard.answers]
    assert shared == [alone(quick, setting) for _, setting in quick.grid]
    assert not any(outcome.strong_branches for outcome in shared)
    with_strong_branching = alone(full, quick.grid[0][1])
    assert with_strong_branching.objective == pytest.approx(shared[0].objective)
    assert with_strong_branching.strong_branches
