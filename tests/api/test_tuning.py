"""`branchtune.tune`, and the plain parameters that it gives."""

import pytest
from programs import packing_lp
from pyscipopt import Eventhdlr, Heur, Model
from studies import ROOT

import branchtune
from branchtune._scip.parameters import changed


def model_of(folder, seed):
    (folder / "m.lp").write_text(packing_lp(seed, 12, 3))
    model = branchtune.read_model(folder / "m.lp")
    model.setParam("lp/pricing", "q")
    return model


@pytest.mark.slow
def test_a_list_of_models_and_then_a_mistake_in_one_process(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    models = [model_of(tmp_path, seed) for seed in range(3)]
    keys = {"settings": {"conflict/enable": False}, "time_limit": "1m", "goal": "gap=0.01%"}
    results = branchtune.tune(models, "4s", cores=1, **keys)
    assert (results.tuned["time_limit"], results.tuned["goal"]) == (60, "gap=0.01%")
    assert "Tuning for up to 4 s" in capsys.readouterr().err
    assert str(results).split() == " ".join(results.tuned["answer"]).split()
    assert results.tuned["budget"]["seconds"] == 4
    assert {"lp/pricing": "q", "conflict/enable": False}.items() <= results.parameters.items()
    models[1].optimize()
    solved = results.trials.query("instance == '1.cip' and status == 'optimal'")
    assert [*solved["objective"].round(5).unique()] == [round(models[1].getObjVal(), 5)]
    fresh = Model()
    assert branchtune.attach(fresh, results) == (results.tuned["verdict"] in ("gain", "likely"))
    assert changed(fresh) in ({}, results.parameters)
    for options, cause in (
        ({"goal": "fast"}, "unknown goal"),
        ({"corse": 1}, "unknown option 'corse'"),
    ):
        with pytest.raises(branchtune.BranchtuneError, match=cause):
            branchtune.tune("m.lp", "4s", **options)


@pytest.mark.parametrize(
    ("spoil", "what"),
    [
        (lambda m: m.includeHeur(Heur(), "mine", "", "m"), "plugins"),
        (lambda m: m.includeEventhdlr(Eventhdlr(), "mine", ""), "plugins"),
        (lambda m: m.chgVarBranchPriority(m.getVars()[0], 5), "branching priorities"),
        (lambda m: m.addSol(m.createSol()), "start solutions"),
        (lambda m: m.addCons(m.getVars()[0] <= 1, modifiable=True), "lazy, modifiable"),
    ],
)
def test_a_model_that_a_file_cannot_hold_is_refused(tmp_path, monkeypatch, spoil, what):
    monkeypatch.chdir(tmp_path)
    spoil(model := model_of(tmp_path, 1))
    with pytest.raises(branchtune.BranchtuneError, match=rf"models\[1\].*its {what}.*`build`"):
        branchtune.tune([model_of(tmp_path, 0), model], "4s")


def test_a_builder_that_no_other_process_can_import_is_refused():
    with pytest.raises(branchtune.BranchtuneError, match="top level"):
        branchtune.tune("data", "4s", build=lambda path: Model())


def test_the_parameters_of_released_results():
    results = branchtune.Results(ROOT / "tests/data/release_ae85b52/results/race")
    assert results.parameters == results.tuned["parameters"] != {}
    assert branchtune.Results(ROOT / "tests/data/results_v1/models").parameters == {}
