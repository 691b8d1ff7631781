"""A kind of cut that is a user's function: what it may return, its examples, and the check."""

import runpy
import time
from itertools import product

import numpy as np
import pytest
from pages import blocks
from programs import agrees, drawn, experiment, highs, knapsacks, lp, packing_lp, random_lp, solve
from pyscipopt import Model, quicksum
from studies import ROOT, command, solved, write_models

import branchtune
from branchtune._common.errors import BranchtuneError
from branchtune._experiment import references
from branchtune._rules import solve as solving
from branchtune._rules.cut_check import CutCheck
from branchtune._rules.in_child import timed_solve
from branchtune._rules.optimum import Reference, original_variables
from branchtune._rules.reference import find_reference
from branchtune._rules.scorer import Observer, Scorer
from branchtune._rules.spelling import parse_setup
from branchtune.scores import LP, Cut

GOMORY, COVERS = (f"{ROOT}/examples/{name}.py:{name}" for name in ("gomory", "covers"))
gomory = runpy.run_path(ROOT / "examples/gomory.py")["gomory"]
PACKING = lp(packing_lp(1, 12, 3))


def setup_with(function, preset="bare", arguments=None, parameters=None, **cuts):
    keys = {"preset": preset, "arguments": arguments, "parameters": parameters}
    return parse_setup({"cuts": {"candidates": function, **cuts}, **keys})


def unchecked(function, problem=PACKING, **keys):
    return solving.solve(problem, setup_with(function, **keys)).untimed()


def checked(function, problem=PACKING, seed=0, **keys):
    setup = setup_with(function, **keys)
    reference = find_reference("mine", problem, setup, 10)
    return solving.solve(problem, setup, seed, reference=lambda: reference).untimed()


def at_most_two(model):
    variables = model.getVars()
    return [Cut(variables, np.ones(len(variables)), 2)]


def never_local(model):
    return [cut._replace(local=False) for cut in gomory(model)]


@pytest.mark.parametrize("u", [1, 0.37])
def test_no_gomory_cut_removes_an_integer_point_that_it_holds_for(u):
    points, kinds = np.array(list(product((0, 1), repeat=12))), []

    def brute_force(model):
        cuts, variables = gomory(model, u), original_variables(model)
        rows = [(model.getValsLinear(c), model.getRhs(c)) for c in model.getConss(False)]
        is_valid = np.ones(len(points), bool)
        for weights, capacity in rows:
            is_valid &= points @ [weights.get(v.name, 0) for v in variables] <= capacity
        copies = [model.getTransformedVar(variable) for variable in variables]
        for cut in cuts:
            bounds = [(v.getLbGlobal(), v.getUbGlobal()) for v in copies]
            if cut.local:
                bounds = [(v.getLbLocal(), v.getUbLocal()) for v in copies]
            low, high = np.array(bounds).T
            inside = points[is_valid & ((low <= points) & (points <= high)).all(axis=1)]
            factors = dict(zip((v.name for v in cut.variables), cut.coefficients, strict=True))
            activities = inside @ [factors.get(v.name, 0) for v in copies]
            assert activities.max(initial=-np.inf) <= cut.high + 1e-7
            kinds.append(cut.local)
        return cuts

    assert unchecked(brute_force).cuts > 5
    assert set(kinds) == {False, True}


@pytest.mark.parametrize("preset", ["bare", "default"])
def test_valid_cuts_keep_the_optimum_and_raise_no_alarm(preset):
    cuts = 0
    for seed in range(12):
        text = random_lp(seed, variables=10, rows=5, continuous=seed % 3)
        keys = {"preset": preset, "arguments": {"u": [1, 0.6][seed % 2]}, "waves": 2}
        outcome = checked(GOMORY, lp(text), seed % 3, **keys)
        assert agrees(outcome, highs(text))
        cuts += outcome.cuts
    assert cuts > 20


def test_a_cut_may_remove_an_optimum_that_scip_has_dropped():
    """Two items are twins, and SCIP may keep only one of the two optima that they give."""
    rows = " a: 4 x + 4 y + 3 z + 5 v + 2 w <= 6\n b: 2 x + 2 y + 5 z + v + 4 w <= 7\n"
    text = f"Maximize\n 5 x + 5 y + 3 z + 4 v + w\nSubject To\n{rows}Binary\n x y z v w\nEnd"

    class DropsTheFirstTwin(Observer):
        def watch(self, model, scorer):
            model.chgVarUb(original_variables(model)[0], 0)

    setup = setup_with(lambda model: [Cut(original_variables(model), [9, 1, 1, 1, 0], 1)])
    scorer, reference = Scorer(DropsTheFirstTwin()), Reference("twins", [1, 0, 0, 0, 1])
    outcome = solving.solve(lp(text), setup, scorer=scorer, reference=lambda: reference)
    assert (outcome.objective, outcome.unchecked_instance) == (pytest.approx(6), None)
    assert outcome.cuts


@pytest.mark.parametrize("preset", ["bare", "default"])
def test_an_invalid_cut_is_named(preset, capfd):
    problem = lp(packing_lp(1, 25, 3))
    expected = r"(?s)at_most_two returned a cut that removes .* instance mine:\n  \+1 x.* <= 2\n"
    with pytest.raises(BranchtuneError, match=expected):
        checked(at_most_two, problem, preset=preset)
    assert not capfd.readouterr().err


def test_a_local_cut_that_claims_to_be_global_is_caught():
    with pytest.raises(BranchtuneError, match="local=True"):
        checked(never_local, lp(packing_lp(0)))


def test_a_lost_optimum_shows_in_the_bound_where_no_cut_can_be_blamed(monkeypatch):
    monkeypatch.setattr(
        "branchtune._rules.cut_check._Premises.satisfies_lp", lambda *_, **__: False
    )
    with pytest.raises(BranchtuneError, match=r"(?s)<= 2\n.*SCIP proved a bound"):
        checked(at_most_two)


def test_the_check_changes_neither_the_tree_nor_the_time(monkeypatch):
    assert checked(gomory) == unchecked(gomory)

    def slowly(*_):
        began = time.process_time()
        while not calls and time.process_time() < began + 0.7:
            pass
        calls.append(1)

    calls, setup = [], setup_with(gomory, per_node=1)
    monkeypatch.setattr(CutCheck, "fault_in", slowly)
    reference = find_reference("mine", PACKING, setup, 10)
    outcome = timed_solve(
        PACKING, setup, 0, solving.Limits(seconds=0.5), reference=lambda: reference
    )
    assert outcome.status == "optimal"
    assert outcome.cpu_seconds - outcome.seconds > 0.69


def test_a_solution_of_another_model_checks_nothing():
    reference = Reference("mine", [1.0] * 12)
    outcome = solving.solve(PACKING, setup_with(gomory), reference=lambda: reference)
    assert outcome.unchecked_instance == "mine"


@pytest.mark.parametrize("scope", ["global", "local"])
@pytest.mark.parametrize("instances", [knapsacks(25, 3), knapsacks(30, 4, "reverse_chvatal")])
def test_the_examples_covers_build_the_trees_of_the_built_in_ones(instances, scope):
    built_in, users = (
        experiment(instances, cuts={"candidates": kind, "scope": scope}, node_limit=150)
        for kind in ("extended_cover", COVERS)
    )
    outcomes = [solve(built_in, drawn(built_in, index)) for index in range(3)]
    assert outcomes == [solve(users, drawn(users, index)) for index in range(3)]
    assert sum(outcome.cuts for outcome in outcomes) > 5


def test_the_form_of_a_cut_does_not_matter():
    def in_another_form(model):
        originals = {f"t_{variable.name}": variable for variable in model.getVars()}
        for cut in gomory(model):
            variables = np.array([originals[v.name] for v in cut.variables], object)
            same = Cut(
                variables, tuple(cut.coefficients), np.float64(cut.high), np.bool_(cut.local)
            )
            yield from (same, same, Cut(variables, np.ones(len(variables), int), 99))

    assert unchecked(in_another_form) == unchecked(gomory)


def test_a_cut_on_one_variable_has_to_be_chosen_like_any_other():
    def bounds(model):
        arrays = LP(model)
        packed = [v for v, value in zip(arrays.variables, arrays.values, strict=True) if value > 0]
        offers.append(len(packed))
        return [Cut([variable], [1], 0) for variable in packed]

    offers, setup = [], setup_with(bounds, per_node=1)
    outcome = solving.solve(PACKING, setup, limits=solving.Limits(nodes=1))
    assert offers[0] > 3
    assert (outcome.cuts, outcome.cut_decisions) == (1, 1)


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda x: None, "None in place of a list"),
        (lambda x: Cut([x], [1], 0), "one Cut in place of a list"),
        (lambda x: [([x], [1], 0)], "in place of a branchtune.scores.Cut"),
        (lambda x: [Cut([0], [1], 0)], "variables are no list"),
        (lambda x: [Cut(x, [1], 0)], "variables are no list"),
        (lambda x: [Cut([x], ["1"], 0)], "coefficients are no list"),
        (lambda x: [Cut([x], [1, 2], 0)], r"1 variable, and coefficients of the shape \(2,\)"),
        (lambda x: [Cut([x], [np.nan], 0)], "coefficient of size nan"),
        (lambda x: [Cut([x], [1], np.nan)], "`high` is nan"),
        (lambda x: [Cut([x], [1], None)], "`high` is None"),
        (lambda x: [Cut([x], [1], 0, "no")], "`local` is 'no'"),
        (lambda x: [Cut([Model().addVar()], [1], 0)], "another model"),
    ],
)
def test_what_is_no_cut_is_refused(make, complaint):
    def mine(model):
        return make(model.getVars()[0])

    with pytest.raises(BranchtuneError, match=f"mine returned .*{complaint}"):
        unchecked(mine)


def test_a_function_gets_the_arguments_that_it_names():
    halved = unchecked(lambda model: gomory(model, 0.5))
    assert unchecked(GOMORY, arguments={"u": 0.5, "other": 1}) == halved != unchecked(GOMORY)


def test_evaluate_checks_unless_told_not_to_and_counts_what_it_could_not(tmp_path):
    (path := tmp_path / "first.lp").write_text(packing_lp(1, 12, 3))
    with pytest.raises(BranchtuneError, match=r"at_most_two .*first\.lp"):
        branchtune.evaluate([path], cuts={"candidates": at_most_two}, preset="bare")
    cuts = {"candidates": at_most_two, "check": False}
    runs = branchtune.evaluate([path], cuts=cuts, preset="bare")
    assert runs["objective"][0] < highs(path.read_text())[1]

    def given_up_early(rng):
        model = Model()
        weights = rng.integers(100, 999, (3, 25))
        items = [model.addVar(vtype="B", obj=-profit) for profit in weights.sum(axis=0)]
        for row in weights:
            model.addCons(quicksum(w * x for w, x in zip(row, items, strict=True)) <= row.sum() / 2)
        model.setParam("limits/nodes", 1)
        return model

    with pytest.warns(UserWarning, match="could not be checked on 2 instances"):
        branchtune.evaluate(given_up_early, cuts={"candidates": gomory}, samples=2, seeds=2)


def test_a_sweep_shares_solves_replays_them_and_finds_each_optimum_once(tmp_path, monkeypatch):
    def counted(name, *rest):
        searched.append(name)
        return find_reference(name, *rest)

    searched, keys = [], {"samples": 2, "repeats": 2, "baseline_samples": 0, "step": 0.25}
    monkeypatch.setattr(references, "find_reference", counted)
    users = solved(tmp_path / "users", cuts={"candidates": COVERS}, **keys)
    assert sorted(searched) == ["0", "1"]
    built_in = solved(tmp_path / "built_in", **keys)
    first, second = (results.runs.query("repeat == 0") for results in (users, built_in))
    assert list(first["nodes"]) == list(second["nodes"])
    assert len(branchtune.replay(users, 0, mu=0.5).decisions)


def written(folder, body):
    imports = (ROOT / "examples/gomory.py").read_text()
    imports += "import random\nfrom branchtune.scores import Cut"
    (folder / "mine.py").write_text(f"{imports}\ndef cuts(model):\n    return {body}\n")
    return {"candidates": f"{folder}/mine.py:cuts"}


INVALID = "[Cut(model.getVars(), [1] * len(model.getVars()), 2)]"


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        (INVALID, "mine.py:cuts returned a cut that removes .* instance 0"),
        ("1 / 0", "(?s)mine.py:cuts failed.*return 1 / 0.*ZeroDivisionError"),
        ("gomory(model, random.uniform(0.5, 1))", "deterministic"),
    ],
)
def test_a_sweep_stops_at_invalid_failing_or_random_cuts(tmp_path, body, complaint):
    with pytest.raises(BranchtuneError, match=complaint):
        solved(tmp_path, cuts=written(tmp_path, body), samples=1, baseline_samples=0)


@pytest.mark.slow
def test_a_comparison_checks_a_contenders_cuts(tmp_path):
    write_models(tmp_path / "models", 2)
    contender = f"cuts={{candidates: {written(tmp_path, INVALID)['candidates']}}},preset=bare"
    output = command(tmp_path, "compare", "models", "default", contender, succeeds=False)
    assert "mine.py:cuts returned a cut that removes" in output
    output = command(
        tmp_path, "compare", "models", "default", contender.replace(":cuts", ":gomory")
    )
    assert "could not be checked" not in output


def test_the_manual_shows_the_example_as_it_is():
    shown = blocks("how-to/own-cuts.md", "python")[0].removeprefix("# mine.py\n")
    assert (ROOT / "examples/gomory.py").read_text().endswith(shown)


def test_attach_builds_the_same_tree(tmp_path):
    (path := tmp_path / "model.lp").write_bytes(PACKING.text)
    model = branchtune.read_model(path)
    branchtune.attach(model, cuts={"candidates": GOMORY}, preset="bare")
    model.hideOutput()
    model.optimize()
    expected = unchecked(GOMORY)
    assert (model.getNTotalNodes(), model.getNCutsApplied()) == (expected.nodes, expected.cuts)


def test_a_sweep_says_how_many_instances_it_could_not_check(tmp_path, monkeypatch):
    monkeypatch.setattr(references, "find_reference", lambda name, *_: Reference(name, None))
    keys = {"samples": 2, "repeats": 2, "baseline_samples": 0, "step": 1}
    results = solved(tmp_path, cuts={"candidates": COVERS}, **keys)
    assert "could not be checked on 2 instances" in " ".join(results.tuned["warnings"])


def test_under_a_local_scope_the_check_takes_every_cut_for_local():
    assert checked(never_local, scope="local") == checked(gomory, scope="local")


def test_a_kind_of_cut_in_the_place_of_a_score_is_named(tmp_path):
    with pytest.raises(BranchtuneError, match=r"gomory needs only the model.*candidates"):
        branchtune.evaluate(write_models(tmp_path, 1), cuts=gomory)


@pytest.mark.parametrize(
    "rule", [{"cuts": {"candidates": lambda model: None}}, {"branching": lambda model, splits: []}]
)
def test_a_wrong_answer_gets_one_message_and_none_of_scips(tmp_path, capfd, rule):
    with pytest.raises(BranchtuneError, match="<lambda>"):
        branchtune.evaluate(write_models(tmp_path, 1), **{"cuts": "none", **rule}, preset="bare")
    assert capfd.readouterr() == ("", "")
