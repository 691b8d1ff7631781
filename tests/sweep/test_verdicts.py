"""A sweep of a user's models never sounds sure without evidence."""

import gzip
import itertools
import re

import numpy as np
import pytest
from invented import CAP, invented
from programs import highs, packing_lp
from studies import plan_of, solved, write_models

from branchtune import BranchtuneError
from branchtune._models.solutions import read_optima
from branchtune._models.starts import read_start
from branchtune._rules.solve import Outcome, solve
from branchtune._study.study import plan_lines
from branchtune._sweep.wording import answer


def said(tmp_path, curve, untouched=lambda _: 100, **keys):
    family = write_models(tmp_path / "models", 12)
    tuned = invented(
        tmp_path, curve, untouched, instances=family, samples=None, step=1, **keys
    ).tuned
    return tuned, "\n".join(answer(tuned))


def index(name):
    return int(name[1:-3])


@pytest.mark.parametrize(
    ("size", "words"), [(CAP, "every solve hit a limit"), (1, "every solve ended at the root")]
)
def test_runs_that_measured_nothing_say_so(tmp_path, size, words):
    tuned, text = said(tmp_path, lambda _: [size] * 2, lambda _: size)
    assert words in text
    assert "`tune" in text
    assert "%" not in text
    assert (tuned["recommendation"], tuned["held_out"]["low"]) == ("default", None)


def test_models_without_integers(tmp_path):
    for seed in range(10):
        (tmp_path / f"{seed}.lp").write_text(packing_lp(seed, 5, 2).partition("Binary")[0] + "End")
    keys = {"samples": None, "baseline_samples": None, "step": 1}
    results = solved(
        tmp_path / "results", instances={"family": "files", "path": str(tmp_path)}, **keys
    )
    assert "no model has an integer variable" in answer(results.tuned)[0]


def test_mostly_stopped_solves_give_no_interval(tmp_path):
    held_out = plan_of(
        tmp_path, instances=write_models(tmp_path / "models", 12), samples=None
    ).held_out
    hard = held_out[:4]  # which only the setting that is not chosen finishes
    tuned, text = said(
        tmp_path,
        lambda n: [CAP, 900] if n in hard else [50, 60],
        lambda n: CAP if n in hard else 100,
    )
    assert (tuned["verdict"], tuned["held_out"]["low"]) == ("too_few_samples", None)
    assert "too many solves hit a limit" in text


@pytest.mark.parametrize(
    ("seconds", "verdict"), [((1, 2), "gain"), ((1.02, 1), "gain"), ((2, 1), "no_gain")]
)
def test_a_smaller_tree_that_takes_longer_is_not_recommended(tmp_path, seconds, verdict):
    tuned, text = said(tmp_path, lambda name: [50 + index(name), 80], seconds=seconds)
    assert tuned["verdict"] == verdict
    assert re.search(rf"CPU seconds.*\n.*\) +{seconds[0]:.1f} .*\n.*s +{seconds[1]:.1f} ", text)
    assert ("takes longer" in text) == (tuned["setting"] is None) == (verdict == "no_gain")


def test_an_unproven_lead_is_not_called_a_saving(tmp_path):
    sizes = itertools.cycle([30, 30, 20, 20, 200, 200])
    tuned, text = said(tmp_path, lambda _: [next(sizes), 5000])
    assert tuned["held_out"]["low"] < 0 < tuned["held_out"]["saving"]
    assert "may be chance" in text
    assert "saving" not in text
    assert "no gain" not in text


@pytest.mark.parametrize(
    "wrong",
    [
        Outcome("optimal", nodes=2, lp_iterations=1, objective=-18),
        Outcome("infeasible", nodes=2, lp_iterations=1),
        Outcome("optimal", nodes=2, lp_iterations=1, objective=5, verified=False),
    ],
    ids=["short of the optimum", "infeasible", "beyond it, and not feasible"],
)
@pytest.mark.parametrize("side", [0, 1], ids=["in training", "held out"])
def test_a_wrong_solve_never_wins(tmp_path, wrong, side):
    names = plan_of(
        tmp_path, instances=write_models(tmp_path / "models", 12), samples=None
    ).identities
    name = list(names)[side]
    tuned, text = said(
        tmp_path, lambda n: [wrong if n == name else 2, 90], cost_cap=101, average="mean"
    )
    assert f"solution of 0 for {name}, yet gave {wrong.objective or 'infeasible'} as" in text
    assert tuned["setting"] is None if side else tuned["setting"]["cuts"]["score"]["efficacy"] == 1


def test_where_scip_contradicts_itself_a_plain_solve_has_the_last_word(tmp_path, monkeypatch):
    def short_of_the_optimum(problem, setup, *rest, **keys):
        outcome = solve(problem, setup, *rest, **keys)
        if setup.cuts.candidates == "none":
            return outcome
        loss = 1 + float(keys["chooser"].setting["cuts"].get("efficacy", 0))
        return outcome._replace(objective=outcome.objective - loss)

    monkeypatch.setattr("branchtune._sweep.solve.solve", short_of_the_optimum)
    results = solved(
        tmp_path, instances=write_models(tmp_path / "models", 1), step=1, node_limit=9999
    )
    best = round(highs(packing_lp(0, 12, 3))[1])
    said = f"solution of {best} for m0.lp, yet gave {best - 2} or {best - 1} as the answer"
    assert said in answer(results.tuned)[-1]


def test_copies_count_once_and_bad_files_can_be_left_out(tmp_path):
    family, text = write_models(tmp_path, 3), packing_lp(0, 12, 3)
    (tmp_path / "m0.lp.gz").write_bytes(gzip.compress(text.encode()))
    (tmp_path / "twin.lp").write_text("\\ saved again\n" + text.replace(" c", "   row"))
    (tmp_path / "near.lp").write_text(text.replace("Maximize", "Minimize"))
    (tmp_path / "bad.lp").write_text(text.replace("<=", "<= 2,5 +", 1))
    (tmp_path / "model.txt").write_text(text)
    with pytest.raises(BranchtuneError, match=r"(?s)bad\.lp: line 4.*--skip-bad"):
        plan_of(tmp_path, instances=family, samples=None).validate()
    plan = plan_of(tmp_path / "results", instances={**family, "skip_bad": True}, samples=None)
    assert sorted(plan.identities) == ["m0.lp", "m1.lp", "m2.lp", "near.lp"]
    lines = "\n".join(plan_lines(plan))
    for words in (
        "m0.lp.gz is a copy of m0.lp",
        "twin.lp is a copy",
        "bad.lp: line 4",
        "model.txt: looks like",
    ):
        assert words in lines


def test_the_best_weight_is_measured_against_scips_rule_in_the_same_set_up(tmp_path):
    keys = {
        "instances": write_models(tmp_path / "models", 4),
        "samples": None,
        "baseline_samples": None,
    }
    keys |= {"cuts": {"candidates": "none"}, "scip": {"preset": "bare"}, "node_limit": 999}
    sweeps = [{"name": "s", "branching": ["objective", "most_fractional"], "step": 1}]
    results, plain = (
        solved(tmp_path, **keys, sweeps=sweeps),
        solved(tmp_path / "plain", **keys, sweeps=[]),
    )
    assert list(results.scips_rule["lp_iterations"]) == list(plain.runs["lp_iterations"])
    held_out = plain.runs["nodes"][plain.instances["held_out"]].mean()
    assert results.tuned["scips_rule"]["baseline"] == pytest.approx(held_out)
    assert re.search(rf"SCIP's own rule in the same set-up .* {held_out:,.1f} ", str(results))


@pytest.mark.parametrize("is_real", [True, False])
def test_each_instances_gain_is_measured_on_repeats_that_did_not_choose(tmp_path, is_real):
    draw = np.random.default_rng(0)

    def sizes(instance):
        own = 100 * (np.arange(11) == instance % 11) * is_real
        return 200 - own + draw.integers(-40, 40, 11)

    results = invented(tmp_path, sizes, samples=44, repeats=3)
    found, best = results.tuned["per_instance"], results.instance_best
    assert (found["low"] > 0.3) == is_real
    assert found["saving"] == pytest.approx(0.48 * is_real, abs=0.05)
    assert (best["point"] == best["instance"] % 11).all() == is_real


@pytest.mark.parametrize("read", [read_optima, read_start])
def test_an_empty_file_of_solutions_is_refused(tmp_path, read):
    (path := tmp_path / "lost").write_text("\n")
    with pytest.raises(BranchtuneError, match="lost: the file is empty"):
        read(path)


def test_gaps_are_measured_to_a_known_optimum_and_a_contradiction_is_named(tmp_path):
    files = write_models(tmp_path / "models", 2) | {"optima": str(tmp_path / "a.solu")}
    (tmp_path / "a.solu").write_text("=best= m0 100\n=opt= m1 100\n")
    results = solved(
        tmp_path,
        instances=files,
        samples=None,
        sweeps=[],
        cost="root_gap",
        node_limit=999,
        cuts={"candidates": "none"},
        scip={"preset": "bare"},
    )
    assert results.summary["cost"][0] == pytest.approx(
        (100 * (1 - 100 / results.runs["root_bound"])).mean()
    )
    [warning] = results.tuned["warnings"]
    assert "for m1.lp, and the .solu file has 100 (optimal)" in warning


@pytest.mark.parametrize("has_sweeps", [True, False])
@pytest.mark.parametrize(("decisions", "verdict"), [(0, "no_gain"), (1, "gain")])
def test_a_rule_that_never_decided_gains_nothing(tmp_path, has_sweeps, decisions, verdict):
    def sizes(name):
        solve = Outcome("optimal", nodes=50 + index(name), lp_iterations=1, objective=0)
        return [solve._replace(cut_decisions=decisions)] * (2 if has_sweeps else 1)

    tuned, text = said(tmp_path, sizes, **({} if has_sweeps else {"sweeps": []}))
    assert tuned["verdict"] == verdict
    assert text.count("never asked") == (decisions == 0)


def test_the_best_weights_take_the_place_of_scips_plugin(tmp_path):
    sweeps = [{"name": "s", "branching": ["objective", "most_fractional"]}]
    tuned, _ = said(tmp_path, lambda _: [50, 80], branching="scip:pscost", sweeps=sweeps)
    assert tuned["setting"]["branching"]["score"] == {"objective": 0, "most_fractional": 1}
