"""Races on SCIP. Nothing here asserts how fast anything is."""

import faulthandler
import os
import re
import signal
import subprocess
import time

import pytest
from programs import experiment, highs, lp, packing_lp, timed
from pyscipopt import Model
from races import raced
from studies import BRANCHTUNE, command, write_models

import branchtune
from branchtune._compare import solver
from branchtune._compare.trials import SEEDS
from branchtune._race.config import SpaceKeys
from branchtune._race.journal import RaceJournal as Journal
from branchtune._race.search.history import History, Leader
from branchtune._race.search.space import Space
from branchtune._race.space import changes, setup_of
from branchtune._race.wording import race_answer as answer
from branchtune._race.wording import race_details
from branchtune._rules.in_child import timed_solve
from branchtune._scip.answers import can_change_the_answer
from branchtune._scip.parameters import changed, checked, defaults, read_settings


def test_a_gain_reaches_scip_in_every_way(tmp_path, restarts_are_slow):
    (tmp_path / "mine.set").write_text("limits/gap = 0.001 # mine\nlp/pricing = q\n")
    results = raced(tmp_path, 10, settings=str(tmp_path / "mine.set"), **restarts_are_slow)
    tuned, own = results.tuned, {"limits/gap": 0.001, "lp/pricing": "q"}
    assert tuned["parameters"] == {
        "presolving/maxrestarts": 0,
        "estimation/restarts/restartpolicy": "n",
    }
    assert tuned["cost"] == "seconds"
    lines = answer(tuned)
    assert lines[0] == "5.0 times faster on 5 held-out models (95% interval: 5.0 to 5.0)."
    assert [line.split("  ")[0] for line in lines[1:]] == ["Change", "restarts: off"]
    assert re.search(r"this size.*No model got slower", "\n".join(race_details(tuned)), re.S)
    assert not results.trials["changes"].str.contains("pricing").any(), "the user's own is fixed"
    assert set(results.trials.query("held_out")["stage"]) == {"check"}

    by_file, attached = Model(), branchtune.read_model(tmp_path / "models/m0.lp")
    by_file.readParams(str(results.folder / "tuned.set"))
    assert branchtune.attach(attached, results.folder)
    exec((results.folder / "tuned.py").read_text(), {"model": (by_code := Model())})
    assert changed(by_code) == tuned["parameters"]
    assert changed(by_file) == changed(attached) == own | tuned["parameters"]


def test_a_rejected_setting_reaches_no_file_and_is_called_a_loss(
    tmp_path, monkeypatch, restarts_are_slow
):
    def slower_in_the_check(problem, setup, seed, *rest, solve=solver.timed_solve, **keys):
        result = solve(problem, setup, seed, *rest, **keys)
        return result._replace(seconds=0.12 - result.seconds) if seed >= SEEDS else result

    monkeypatch.setattr(solver, "timed_solve", slower_in_the_check)
    results = raced(tmp_path, 10, **restarts_are_slow)
    assert "it was 5.0 times slower" in answer(results.tuned)[1]
    assert results.tuned["changes"]
    assert results.parameters == results.tuned["parameters"] == {}
    assert "model." not in (results.folder / "tuned.py").read_text()


def test_one_model_is_checked_on_fresh_seeds_and_permutations(
    tmp_path, monkeypatch, restarts_are_slow
):
    def only_permuted(*arguments, solve=solver.timed_solve, **options):
        assert not options["keep_order"]
        return solve(*arguments, **options)

    monkeypatch.setattr(solver, "timed_solve", only_permuted)
    results = raced(tmp_path, **restarts_are_slow)
    text = "\n".join(answer(results.tuned))
    assert re.search(r"faster on this model, with \d+ fresh seeds.*this model only", text, re.S)
    assert results.trials.query("stage == 'check' and changes == ''")["lp_iterations"].nunique() > 1


def test_a_setting_that_crashes_scip_is_dropped_and_named(tmp_path, monkeypatch, restarts_are_slow):
    def optimize(model, **_):
        if model.getParam("lp/pricing") == "d":
            faulthandler.disable()
            os.kill(os.getpid(), signal.SIGSEGV)
        model.optimize()

    monkeypatch.setattr("branchtune._rules.solve.optimize", optimize)
    results = raced(tmp_path, **restarts_are_slow)
    assert results.tuned["verdict"] == "gain"
    assert re.search(
        r"Dropped \[.*devex\]: SCIP crashed on m0\.lp", "\n".join(answer(results.tuned))
    )
    assert set(results.trials.dropna(subset="fault")["status"]) == {"crashed"}


@pytest.mark.slow
def test_unfinished_models_and_a_budget_too_small(tmp_path):
    hard = {"instances": {"family": "auction", "items": 100, "bids": 600}, "samples": 2}
    results = raced(tmp_path / "a", time_limit=0.05, budget=8, **hard)
    assert results.tuned["cost"] == "primal_dual_integral"
    assert "does not finish these models within" in "\n".join(answer(results.tuned))
    assert results.trials["cpu_seconds"].sum() <= 8.8
    results = raced(tmp_path / "b", budget=1, **hard)
    assert re.search(
        r"too small.*--budget \d+s.*--time-limit", "\n".join(answer(results.tuned)), re.S
    )
    assert set(results.trials["stage"]) == {"probe"}
    assert not branchtune.attach(Model(), results.folder)


@pytest.mark.slow
def test_every_change_reaches_scip_and_leaves_the_answer():
    text = packing_lp(3, 12, 3)
    optimum = highs(text)[1]
    for change in changes():
        assert not any(map(can_change_the_answer, change.parameters)), change.name
        moves = any(checked(n, v) != defaults()[n] for n, v in change.parameters.items())
        assert moves != change.is_rule, change.name
        result = timed_solve(lp(text), setup_of(Space([change]), [change.name]))
        assert (result.objective, result.verified) == (pytest.approx(optimum), True), change.name


def test_a_part_that_the_profile_lacks_cannot_change_the_solve():
    problem, base = lp(packing_lp(0)), {"separating/maxroundsroot": 0, "separating/maxrounds": 0}

    def solved(parameters):
        result = timed(problem, parameters | base)
        return result.profile, (result.nodes, result.lp_iterations)

    profile, tree = solved({})
    idle = [change for change in changes() if change.part and change.part not in profile]
    assert {"heuristics", "branching", "tree"} <= profile.keys()
    assert "aggregation: off" in {change.name for change in idle}
    assert {change.name for change in idle if solved(change.parameters)[1] != tree} == set()


def test_a_config_narrows_and_widens_the_space():
    keys = SpaceKeys(
        only=["nodes", "symmetry"], without=["nodes: best bound"], add={"lp/threads": 1}
    )
    names = ["symmetry: off", "nodes: depth first", "nodes: restarted depth first", "lp/threads: 1"]
    assert list(keys.space({}).changes) == names
    assert list(keys.space({"misc/usesymmetry": 7}).changes) == names[1:]


def test_settings_files(tmp_path):
    model, path = Model(), tmp_path / "mine.set"
    model.setParams(mine := {"limits/gap": 0.05, "conflict/enable": False, "limits/time": 30.0})
    for only_changed in (True, False):
        model.writeParams(str(path), onlychanged=only_changed)
        assert read_settings(path) == mine
    assert experiment(budget=9, settings=str(path)).time_limit == 30
    path.write_bytes("# é\r\nLimits/Gap=5e-2\r\n".encode("utf-16"))
    assert read_settings(path) == {"limits/gap": 0.05}
    for line, cause in {
        "limits/gap = 0,05": "takes a number",
        "limits/gaps = 1": "did you mean",
    }.items():
        path.write_text(f"\n{line}")
        with pytest.raises(branchtune.BranchtuneError, match=rf"mine\.set: line 2: .*{cause}"):
            read_settings(path)


def test_a_journal_cut_short_or_damaged_loses_only_that_line(tmp_path):
    leaders = [Leader(0, n, ("a",), 0.5) for n in range(4)]
    journal = Journal(tmp_path)
    for leader in leaders[:3]:
        journal.record(leader)
    path = tmp_path / "0.log"
    path.write_bytes(path.read_bytes().replace(b"0.5", b"0.6", 1)[:-5])
    journal = Journal(tmp_path)
    assert list(journal.new_events()) == leaders[1:2]
    journal.record(leaders[3])
    assert History(Journal(tmp_path).new_events()).leaders == leaders[1::2]


@pytest.mark.slow
def test_the_command_survives_a_kill_and_keeps_its_budget(tmp_path):
    write_models(tmp_path / "models", 10)
    arguments = ["tune", "models", "--budget", "6s", "--cores", "2"]
    run = subprocess.Popen([*BRANCHTUNE, *arguments], cwd=tmp_path, process_group=0)

    def trials():
        journals = tmp_path.glob("results/models/journals/*")
        return [
            trial for folder in journals for trial in History(Journal(folder).new_events()).trials
        ]

    while len(trials()) < 12:
        assert run.poll() is None
        time.sleep(0.02)
    os.killpg(run.pid, signal.SIGKILL)
    run.wait()
    before = trials()
    output = command(tmp_path, *arguments)
    assert re.search(r"up to 6 s of CPU time, of which .* spent: about \d+ s on 2 cores", output)
    assert len(output.splitlines()) < 30
    assert all(trial in trials() for trial in before)
    table = branchtune.load_results(tmp_path / "results")["models"].trials
    assert len(table) == len(trials()) > len(before)
    cut_off = table.query("stage == 'check' and status == 'capped'")["seed"]  # these get more time
    once = table[~table["seed"].isin(cut_off)]
    assert once.duplicated(["instance", "seed", "changes"]).sum() <= 2, "half a pair a worker"
    assert table["cpu_seconds"].sum() <= 6.6
    assert set(table["worker"]) == {0, 1}
    assert (
        "bound"
        not in re.sub(
            r"base64,[^\"]*|(?s:<pre>.*?</pre>)|best bound|The bound lags|\w+bound\w*",
            "",
            (tmp_path / "results/report.html").read_text(),
        ).lower()
    )
    assert "The tuning is over" in command(tmp_path, "run")
    assert len(trials()) == len(table)


def test_a_goal_is_answered_in_its_own_units(tmp_path):
    hard = {"instances": {"family": "auction", "items": 100, "bids": 600}, "samples": 2}
    results = raced(tmp_path, goal="Objective", time_limit=0.1, budget=5, **hard)
    assert (results.tuned["goal"], results.tuned["cost"]) == ("objective", "objective_gap")
    held_out = results.tuned["held_out"] | {"tuned": 0.013, "baseline": 0.041, "instances": 1}
    held_out |= {"speedup": 3.2, "speedup_low": 2, "speedup_high": 5}
    first, *_ = answer(results.tuned | {"verdict": "gain", "held_out": held_out})
    assert first.startswith("The solution's gap after 0.10 s falls from 4.1% to 1.3%")


def test_a_limit_of_the_users_that_stops_every_solve_is_named(tmp_path):
    hard = {"instances": {"family": "auction", "items": 100, "bids": 600}, "samples": 2}
    results = raced(tmp_path, scip={"parameters": {"limits/solutions": 1}}, budget=30, **hard)
    assert "your own limit stops each solve short of the goal" in answer(results.tuned)[0]
    assert set(results.trials["stage"]) == {"probe"}


@pytest.mark.slow
def test_the_answer_is_told_when_the_results_appear_among_the_models(tmp_path):
    write_models(tmp_path / "plant", 1)
    said = command(tmp_path / "plant", "tune", ".", "--budget", "1s", "--cores", 1)
    assert "plant/tuned.json" in said
