"""One solve again, and the measures that a solve reports."""

import re
import shutil
from pathlib import Path

import highspy
import numpy as np
import pytest
from programs import experiment, lp, packing_lp, solve
from studies import E_P, ROOT, command, solved

import branchtune
from branchtune._study.config import load_config
from branchtune._study.migration import upgrade
from branchtune._sweep.plan import SweepPlan

JOINT = {**E_P, "branching": ["most_fractional", "pseudo_cost"], "nodes": ["depth", "best_bound"]}


@pytest.mark.parametrize("sweep", [E_P, {**JOINT, "step": 1}], ids=["one weight", "three"])
def test_a_replay_builds_the_sweeps_tree(tmp_path, sweep):
    results = solved(tmp_path, samples=2, repeats=2, sweeps=[sweep], baseline_samples=0)
    assert results.runs["nodes"].nunique() > 1
    for _, row in results.runs.iterrows():
        weights = row.filter(like="weight_").rename(lambda name: name.removeprefix("weight_"))
        mu = row["mu_cuts"] if sweep is E_P else weights.to_dict()
        again = branchtune.replay(results, row["instance"], mu, repeat=row["repeat"])
        assert (len(again.nodes), again.status) == (row["nodes"], row["status"])
        for decision in again.decisions.itertuples():
            chosen = [
                s
                for s, c in zip(decision.scores, decision.candidates, strict=True)
                if c in decision.choice
            ]
            assert max(chosen) == pytest.approx(max(decision.scores))


def test_two_weights_part_exactly_where_the_sweep_has_a_step(tmp_path):
    results = solved(tmp_path, samples=1, step="exact", baseline_samples=0)
    first, *_, last = results.pieces.itertuples()
    inside = [first.low + share * (first.high - first.low) for share in (0.3, 0.6)]
    left, beside, right = (branchtune.replay(results, 0, mu) for mu in (*inside, 1))
    assert (first.low, last.high, left.first_difference(beside)) == (0, 1, None)
    row = left.first_difference(right)
    assert left.decisions["candidates"][row] == right.decisions["candidates"][row]
    assert left.decisions["choice"][row] != right.decisions["choice"][row]

    output = command(tmp_path, "replay", "small", 0, "--mu", inside[0], 1, "--log")
    assert re.search(r"SCIP Status.*where they part \(cuts at node \d+.*chosen", output, re.S)
    assert len(list(tmp_path.glob("small/replays/*"))) == 3
    assert "unknown sweep" in command(
        tmp_path, "replay", "small", 0, "--sweep", "x", succeeds=False
    )
    assert "unknown instance" in command(tmp_path, "replay", "small", 7, succeeds=False)


def test_a_gap_is_the_cost_of_instances_that_do_not_finish(tmp_path):
    (path := tmp_path / "m.lp").write_text(packing_lp(0, 40, 6))
    keys = {"instances": {"family": "files", "path": str(path)}, "samples": None, "sweeps": []}
    keys |= {"cuts": {"candidates": "none"}, "scip": {"preset": "bare"}, "node_limit": 100}
    final, root = (solved(tmp_path, **keys, cost=cost).summary for cost in ("gap", "root_gap"))
    [run] = branchtune.Results(tmp_path / "small").runs.itertuples()
    (highs := highspy.Highs()).silent()
    highs.readModel(str(path))
    highs.setOptionValue("solve_relaxation", True)
    highs.run()
    assert (run.status, run.cuts) == ("node_limit", 0)
    assert run.root_bound == pytest.approx(highs.getObjectiveValue(), rel=1e-3)
    assert run.gap == pytest.approx(run.bound / run.objective - 1)
    gaps = 100 * (1 - run.objective / np.array([run.bound, run.root_bound]))
    assert [final["solvable_cost"][0], root["solvable_cost"][0]] == pytest.approx(gaps)


def test_stored_solves_without_bounds_are_made_again_only_for_a_gap(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/data/release_2a2af95", tmp_path / "study"))
    for cost, pending in {"lp_iterations": 0, "root_gap": 4}.items():
        experiment = load_config([Path("config.yaml")], {"cost": cost}).experiments[0]
        plan, _ = upgrade(SweepPlan(experiment, Path("results")))
        assert len(plan.pending) == pending


def test_a_solve_that_ends_at_the_root_has_its_optimum_as_the_roots_bound():
    outcomes = [solve(experiment(), lp(packing_lp(seed, 8, 2))) for seed in range(8)]
    assert (at_the_root := [each for each in outcomes if each.nodes == 1])
    assert [e.root_bound for e in at_the_root] == pytest.approx([e.objective for e in at_the_root])
