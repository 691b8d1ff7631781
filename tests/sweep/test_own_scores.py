"""Scores and families from the user's own file."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from every_rule import MINE
from programs import drawn, experiment, knapsacks, lp, packing_lp, solve
from studies import plan_of, solved

from branchtune import BranchtuneError
from branchtune._rules.cuts import HybridSelector
from branchtune._sweep.progress import announce


def with_score(folder, body):
    (file := folder / f"{folder.name}.py").write_text(
        f"def score(model, cuts):\n    return {body}\n"
    )
    return {"samples": 3, "sweeps": [{"name": "E_P", "cuts": [f"{file}:score", "parallelism"]}]}


def test_it_is_obeyed_and_an_edit_is_noticed(tmp_path):
    keys = with_score(tmp_path, "[model.getCutEfficacy(cut) for cut in cuts]")
    own, ours = solved(tmp_path, **keys).runs, solved(tmp_path / "ours", samples=3).runs
    assert ours.groupby("instance")["lp_iterations"].nunique().max() > 1
    pd.testing.assert_frame_equal(own[["nodes", "lp_iterations"]], ours[["nodes", "lp_iterations"]])
    plan = plan_of(tmp_path, **with_score(tmp_path, "[0] * len(cuts)"))
    assert announce(plan)[1] == "Solving 3 instances again, because your code changed."


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("1 / 0", "(?s)score failed.*ZeroDivision"),
        ("[]", "score should return one finite number for each"),
        ("None", "not None"),
        ("[float('nan')] * len(cuts)", "one finite number for each .* not .nan"),
        ("['high'] * len(cuts)", "not .'high'"),
        ("[__import__('random').random() for _ in cuts]", "deterministic"),
    ],
)
def test_a_mistake_in_it_is_shown(tmp_path, body, cause):
    with pytest.raises(BranchtuneError, match=cause):
        solved(tmp_path, **with_score(tmp_path, body))


BARE = {"cuts": {"candidates": "none"}, "scip": {"preset": "bare"}, "baseline_samples": 0}
PACKING = {"family": f"{MINE}:packing", "items": 14}


def test_a_score_that_is_random_only_deep_in_the_tree_is_refused(tmp_path):
    (path := tmp_path / "late.py").write_text(
        "import random\n"
        "def score(model, splits):\n"
        "    return [random.random() * (model.getNNodes() > 8) for _ in splits]\n"
    )
    sweeps = [{"name": "late", "branching": [f"{path}:score", "most_fractional"]}]
    with pytest.raises(BranchtuneError, match="deterministic"):
        solved(tmp_path, instances=PACKING, sweeps=sweeps, samples=2, **BARE)


@pytest.mark.parametrize(
    ("decision", "name", "other"),
    [("branching", "most_fractional", "pseudo_cost"), ("nodes", "best_bound", "depth")],
)
def test_one_that_equals_ours_builds_the_same_trees_and_shares_them(
    tmp_path, decision, name, other
):
    def runs(folder, score, **keys):
        keys |= {"sweeps": [{"name": "s", decision: [score, other]}], "node_limit": 500, **BARE}
        return solved(tmp_path / folder, instances=PACKING, samples=2, step=0.05, **keys)

    own, ours = runs("own", f"{MINE}:{name}"), runs("ours", name, reuse=False)
    columns = ["nodes", "lp_iterations", "objective"]
    pd.testing.assert_frame_equal(own.runs[columns], ours.runs[columns])
    assert ours.runs.groupby("instance")["lp_iterations"].nunique().max() > 1
    assert own.manifest["solves"] < ours.manifest["solves"]


def test_scips_cuts_by_a_score_of_ones_own_are_shared_exactly(tmp_path):
    sweeps = [{"name": "s", "cuts": [f"{MINE}:efficacy", "parallelism"]}]
    keys = {"instances": PACKING, "samples": 1, "sweeps": sweeps, "scip": {"preset": "bare"}}
    shared, plain = (solved(tmp_path / str(r), **keys, reuse=r, step=0.05) for r in (True, False))
    pd.testing.assert_frame_equal(shared.runs, plain.runs)
    assert shared.runs["cuts"].nunique() > 1


def test_our_selector_filters_parallel_cuts_and_builds_trees_like_scips(monkeypatch):
    select, worst, dropped = HybridSelector.cutselselect, [0], []

    def spy(self, cuts, *rest):
        result = select(self, cuts, *rest)
        chosen = result["cuts"][: result["nselectedcuts"]]
        worst.extend(self.model.getRowParallelism(*pair) for pair in combinations(chosen, 2))
        dropped.append(len(cuts) - len(chosen))
        return result

    monkeypatch.setattr(HybridSelector, "cutselselect", spy)
    problems = [lp(packing_lp(seed, 20, 4)) for seed in range(10)]
    setups = (
        experiment(cuts={"selector": s}, scip={"preset": "bare"}) for s in ("scip", "branchtune")
    )
    scips, ours = ([solve(of, problem) for problem in problems] for of in setups)
    assert max(worst) <= 0.5
    assert sum(dropped) > 0
    for measure in ("nodes", "cuts"):
        logs = [
            np.log([getattr(each, measure) + 10 for each in side]).mean() for side in (scips, ours)
        ]
        assert abs(logs[0] - logs[1]) < np.log(1.3)


def test_a_family_gets_its_keys_and_a_seeded_generator(tmp_path):
    keys = {"instances": {**PACKING, "rows": 2}, "samples": 3, "sweeps": [], **BARE}
    first, again = (solved(tmp_path / name, **keys) for name in "ab")
    assert set(first.instances["variables"]) == {14}
    assert set(first.instances["constraints"]) == {2}
    assert first.runs["objective"].nunique() == 3
    pd.testing.assert_frame_equal(first.runs, again.runs)


@pytest.mark.parametrize(
    ("body", "cause"),
    [("None", "should return a pyscipopt.Model"), ("packing(default_rng(), 9)", "another model")],
)
def test_a_mistake_in_a_family_is_shown_before_any_solve(tmp_path, body, cause):
    head = f"{Path(MINE).read_text()}\nfrom numpy.random import default_rng\n"
    (file := tmp_path / f"{tmp_path.name}.py").write_text(f"{head}def make(rng): return {body}")
    with pytest.raises(BranchtuneError, match=cause):
        plan_of(tmp_path, instances={"family": f"{file}:make"}).validate()


def test_new_weights_in_a_file_that_the_code_reads_solve_again(tmp_path):
    (weights := tmp_path / "weights.txt").write_text("1")
    solved(tmp_path, **(keys := {"samples": 1, "depends_on": [str(weights)]}))
    assert not plan_of(tmp_path, **keys).pending
    weights.write_text("2")
    assert "a file in `depends_on` changed" in announce(plan_of(tmp_path, **keys))[1]


def test_the_weights_of_knapsacks_have_the_mean_and_deviation_that_are_asked_for():
    weights = drawn(experiment({**knapsacks(5000, 1), "mean": 200, "deviation": 30}), 0).weights
    assert [np.mean(weights), np.std(weights)] == pytest.approx([199.5, 30], abs=1.5)
