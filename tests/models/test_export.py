"""Exported files give the trees of their instances."""

from pathlib import Path

import highspy
import numpy as np
import pytest
from programs import packing_lp, random_lp
from pyscipopt import Model, quicksum
from studies import plan_of

import branchtune
from branchtune import BranchtuneError
from branchtune._experiment.tables import write_models
from branchtune._models.reading import read_text
from branchtune._models.user_code import Drawn, GivenFunction
from branchtune._scip.check import check_model
from branchtune._scip.export import export, export_problem
from branchtune._scip.model import build

QUICK = {"separating/maxrounds": 0, "separating/maxroundsroot": 0, "presolving/maxrestarts": 0}
QUICK |= {"branching/pscost/priority": 10**6, "limits/totalnodes": 60}


def mixed(rng, extra=None):
    """Every type and kind of bound, in no order, with numbers that need all their digits."""
    model = Model()
    kinds = [("B", 0, 1), ("I", 0, 7), ("I", -2, 3), ("C", 0, rng.uniform(1, 2)), ("B", 0, 1)]
    columns = [*(kinds * 5), ("B", 1, 1), ("B", 0, 0), ("I", 0, 0), ("I", 0, None), ("C", 0, 0)]
    x = [
        model.addVar(f"quantity[{n}]", *columns[k], obj=rng.uniform(1, 9))
        for n, k in enumerate(rng.permutation(len(columns)))
    ]
    for _ in range(8):
        total = quicksum(rng.uniform(1, 9) * x[k] for k in rng.permutation(len(x)))
        model.addCons(total <= rng.uniform(90, 110))
    free = model.addVar("free", lb=None)
    model.addCons(free - x[0] == rng.uniform())
    model.addCons((x[1] + x[2] + x[3] >= -9.25) <= 11.5)
    model.addObjoffset(rng.uniform())
    model.setMaximize()
    if extra:
        extra(model, x)
    return model


def tree(model, seed=0):
    model.hideOutput()
    model.setParams(QUICK | {"randomization/permutationseed": seed})
    model.optimize()
    return model.getNTotalNodes(), model.getNLPIterations(), model.getDualbound()


def read_plainly(path):
    model = Model()
    model.hideOutput()
    model.readProblem(str(path))
    return model


def saved(folder, source):
    path = folder / f"exported.{source.format}"
    path.write_bytes(source.text)
    return path


def drawn_with(seed, extra=None):
    return Drawn(GivenFunction(lambda rng: mixed(rng, extra)), seed, {})


@pytest.mark.parametrize(
    "keys",
    [
        {"family": "set_cover", "elements": 60, "sets": 60, "density": 0.15, "max_cost": 2},
        {"family": "auction", "items": 30, "bids": 90},
        {"family": "facility_location", "customers": 8, "facilities": 8},
        {"family": "independent_set", "vertices": 50, "degree": 12},
        {"family": "lot_sizing", "products": 3, "periods": 8},
        {"family": "chvatal", "items": 14, "knapsacks": 2},
        {"family": "reverse_chvatal", "items": 14, "knapsacks": 3},
        {"family": "jeroslow", "variables": [11, 13]},
    ],
    ids=lambda keys: keys["family"],
)
def test_a_familys_files_give_its_trees(tmp_path, keys):
    plan = plan_of(tmp_path, instances=keys, samples=2, sweeps=[])
    write_models(plan, tmp_path / "out")
    for name in plan.records:
        with build(plan.problem(name)) as (model, _):
            assert tree(read_plainly(tmp_path / "out" / f"{name}.mps")) == tree(model)


@pytest.mark.parametrize("seed", range(4))
def test_a_users_model_keeps_its_order_names_and_digits(tmp_path, seed):
    exported = export_problem(drawn_with(seed), "m")
    path = saved(tmp_path, exported.exact)
    assert (path.suffix, exported.for_other_solvers) == (".mps", None)
    assert check_model(read_text(path)).as_is
    original, copy = mixed(np.random.default_rng(seed)), read_plainly(path)
    assert [v.name for v in copy.getVars()] == [v.name for v in original.getVars()]
    assert tree(copy, seed) == tree(original, seed)


def test_another_solver_reads_the_same_problem(tmp_path):
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("mip_rel_gap", 0)
    solver.readModel(str(saved(tmp_path, export_problem(drawn_with(0), "m").exact)))
    solver.run()
    model = mixed(np.random.default_rng(0))
    model.hideOutput()
    model.optimize()
    assert solver.getObjectiveValue() == pytest.approx(model.getObjVal())


@pytest.mark.parametrize(
    "extra",
    [
        lambda model, x: model.addConsSOS1(x[4:7]),
        lambda model, x: model.addCons((x[4] - x[5] >= -1 - 2**-52) <= 1 + 2**-51),
        lambda model, x: model.addCons(model.addVar(vtype="M", ub=3) == x[4]),
    ],
    ids=["sos", "a range that MPS rounds", "implied integer"],
)
def test_what_mps_would_change_is_written_as_cip_too(tmp_path, extra):
    exported = export_problem(drawn_with(1, extra), "m")
    assert exported.exact.format == "cip"
    assert b"ENDATA" in exported.for_other_solvers
    original = mixed(np.random.default_rng(1), extra)
    assert tree(read_plainly(saved(tmp_path, exported.exact))) == tree(original)


def test_mps_is_not_used_where_the_order_of_terms_changes_a_sum(tmp_path):
    def fix_many(model, x):
        for variable in x[:15]:
            if variable.getUbOriginal() >= 1 and variable.vtype() != "INTEGER":
                model.fixVar(variable, 1)

    exported = export_problem(drawn_with(0, fix_many), "m")
    assert exported.exact.format == "cip"
    original = mixed(np.random.default_rng(0), fix_many)
    assert tree(read_plainly(saved(tmp_path, exported.exact))) == tree(original)


def test_a_model_that_is_handed_over_keeps_all_digits(tmp_path):
    model = mixed(np.random.default_rng(2))
    (tmp_path / "m.cip").write_text(export(model, "m")[0])
    assert tree(read_plainly(tmp_path / "m.cip")) == tree(model)


@pytest.mark.parametrize(
    ("extra", "lost"),
    [
        (lambda model, x: model.setParam("limits/gap", 0.1), "sets, limits/gap"),
        (lambda model, x: model.chgVarBranchPriority(x[0], 5), "branching priorities"),
        (lambda model, x: model.addCons(x[0] <= 9, initial=False), "lazy"),
    ],
)
def test_what_no_file_holds_is_refused(extra, lost):
    with pytest.raises(BranchtuneError, match=lost):
        export_problem(drawn_with(0, extra), "m")


def outcomes(instances, **keys):
    runs = branchtune.evaluate(instances, **keys)
    return runs[["nodes", "lp_iterations", "objective"]].fillna(0).to_numpy().tolist()


def test_more_than_ten_instances_stay_in_order(tmp_path):
    family = {"family": "auction", "items": 8, "bids": 14}
    write_models(plan_of(tmp_path, instances=family, samples=12, sweeps=[]), tmp_path / "out")
    assert outcomes(tmp_path / "out") == outcomes(family, samples=12)


def test_files_stay_in_order_whatever_their_names(tmp_path):
    texts = {
        "a/m.lp": packing_lp(0),
        "a-b/m.lp": random_lp(1, continuous=2),
        "a/m.lp.lp": packing_lp(2),
        "a/M.lp": packing_lp(3),
    }
    for name, text in texts.items():
        path = Path(tmp_path, "models", name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    family = {"family": "files", "path": f"{tmp_path}/models/*/*"}
    write_models(plan_of(tmp_path, instances=family, samples=None, sweeps=[]), tmp_path / "out")
    assert outcomes(tmp_path / "out") == outcomes(family)
