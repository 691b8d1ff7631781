"""The reading that gives the paper's published curves, and the comparison with those."""

import numpy as np
import pandas as pd
import pytest
from invented import CAP, invented
from programs import drawn, experiment, knapsacks, solve
from studies import E_P, ROOT, plan_of, solved

from branchtune import Results
from branchtune._experiment.changes import changes
from branchtune._models.family import Knapsacks
from branchtune._rules import cuts
from branchtune._rules.cuts import READINGS
from branchtune._rules.scorekeeper import Observer
from branchtune._sharing.chooser import Chooser
from branchtune._study.config import load_config, read_yaml
from branchtune._study.study import Study
from branchtune._study.terminal import Terminal
from branchtune._sweep.analysis.claims import agreement, published_curves
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.paper import figure_number
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.solve import Worker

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


@pytest.mark.parametrize("step", [0.01, 0.25])
def test_agreement_with_curves_that_are_known(tmp_path, step):
    published = np.concatenate([c.nodes[:: round(100 * step)] for c in published_curves(1)])
    keys = {**PAPER[0], "step": step, "samples": 2, "baseline_samples": 0}
    sizes = [published / 4, np.full_like(published, CAP)]
    found = agreement(invented(tmp_path / "a", sizes.__getitem__, **keys))
    assert found[1:-1] == pytest.approx((1, 1, 1, 1, 4), rel=1e-3)
    opposite = agreement(invented(tmp_path / "b", lambda _: 1.6e9 / published, **keys))
    assert opposite.correlation == pytest.approx(-1, abs=1e-3)
    assert agreement(invented(tmp_path / "c", lambda _: 0 * published + 9, **keys))[4] is None


def test_the_text_reading_is_as_far_off_as_was_measured_apart():
    folders = sorted(ROOT.glob("docs/results/text/figure*/"))
    found = [agreement(Results(folder)).correlation for folder in folders]
    assert found == pytest.approx([0.40, 0.27, -0.43, -0.47], abs=0.006)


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
    shard, problem = Worker(plan).shard(plan.tasks[0]), plan.problem(0)

    def alone(of, setting):  # with all of SCIP's plugins, as it is observed
        return solve(of, problem, Chooser(setting), observer=Observer())

    shared = [shard.outcomes[n].untimed() for n in shard.answers]
    assert shared == [alone(quick, setting) for _, setting in quick.grid]
    assert not any(outcome.strong_branches for outcome in shared)
    with_strong_branching = alone(full, quick.grid[0][1])
    assert with_strong_branching.objective == pytest.approx(shared[0].objective)
    assert with_strong_branching.strong_branches
