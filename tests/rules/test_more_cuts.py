"""Cuts beside SCIP's own, and covers on the knapsack rows of any model."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from programs import drawn, experiment, highs, knapsacks, packing_lp
from pyscipopt import SCIP_RESULT, Model, Sepa, quicksum
from studies import ROOT

from branchtune import BranchtuneError, evaluate, read_model
from branchtune.scores import Cut

pytestmark = pytest.mark.usefixtures("in_its_own_folder")
gomory = runpy.run_path(ROOT / "examples/gomory.py")["gomory"]
TREE = ["nodes", "lp_iterations", "cuts"]


@pytest.fixture(autouse=True)
def model_file(in_its_own_folder):
    Path("m.lp").write_text(packing_lp(0, 16, 4))


def tree(instances="m.lp", **keys):
    return evaluate(instances, **keys)[TREE].to_numpy().tolist()


def test_a_function_that_finds_no_cut_leaves_scips_solve_as_it_is():
    assert tree(cuts={"candidates": ["scip", lambda model: []]}) == tree()


def test_cuts_beside_scips_build_the_tree_of_a_plain_separator():
    class Plain(Sepa):
        def sepaexeclp(self):
            model, found = self.model, False
            for cut in gomory(model):
                row = model.createEmptyRowSepa(self, "", None, cut.high, cut.local)
                for variable, coefficient in zip(cut.variables, cut.coefficients, strict=True):
                    model.addVarToRow(row, variable, coefficient)
                model.addCut(row)
                model.releaseRow(row)
                found = True
            return {"result": SCIP_RESULT.SEPARATED if found else SCIP_RESULT.DIDNOTFIND}

    model = read_model("m.lp")
    few = {"limits/totalnodes": 1}
    model.hideOutput()
    model.setParams(few)
    model.includeSepa(Plain(), "plain", "", freq=1)
    model.optimize()
    [run] = evaluate("m.lp", cuts=["scip", gomory], parameters=few).itertuples()
    assert (run.cuts, run.bound) == (model.getNCutsApplied(), pytest.approx(model.getDualbound()))
    assert run.bound != evaluate("m.lp", parameters=few)["bound"].item()


def test_the_check_holds_beside_scips_cuts():
    def at_most_two(model):
        return [Cut(model.getVars(), np.ones(model.getNVars(False)), 2)]

    with pytest.raises(BranchtuneError, match="at_most_two returned a cut that removes"):
        tree(cuts=["scip", at_most_two])


@pytest.mark.parametrize(
    ("cuts", "cause"),
    [
        ({"candidates": [gomory, "extended_cover"]}, "`scip` and one other kind"),
        ({"candidates": ["scip", gomory], "per_node": 5}, "do nothing beside SCIP's cuts"),
        (["scip", "extended_covers"], "did you mean 'extended_cover'"),
    ],
)
def test_a_list_that_makes_no_sense_is_refused(cuts, cause):
    with pytest.raises(BranchtuneError, match=cause):
        tree(cuts=cuts)


def test_a_separator_that_is_turned_on_in_vain_is_named():
    with pytest.warns(UserWarning, match="separating/gomory/freq has no effect"):
        idle = tree(cuts="none", parameters={"separating/gomory/freq": 1})
    both = {"separating/gomory/freq": 1, "separating/gomorymi/freq": 1}
    assert tree(cuts="none") == idle != tree(cuts="none", parameters=both)


def signed_rows(seed):
    """Rows of both senses over binaries, with negative and fractional coefficients."""
    random = np.random.default_rng(seed)
    lines = ["Maximize", " + ".join(f"{random.integers(1, 30)} x{i}" for i in range(12)), "st"]
    for sense in ("<=", ">=", "<="):
        row = random.integers(-20, 40, 12) / random.choice([1, 10])
        terms = " ".join(f"{value:+g} x{i}" for i, value in enumerate(row))
        lines.append(f"{terms} {sense} {row.sum() * random.uniform(0.3, 0.5):.1f}")
    return "\n".join([*lines, "Binary", " ".join(f"x{i}" for i in range(12)), "End", ""])


@pytest.mark.filterwarnings("ignore:The .* rule was never asked")
@pytest.mark.parametrize("cuts", ["extended_cover", ["scip", "extended_cover"]], ids=str)
def test_covers_of_any_knapsack_row_keep_the_optimum(cuts):
    added = 0
    switches = filter(re.compile("separating.*/freq|sepafreq").search, Model().getParams())
    scips_cuts_off = dict.fromkeys(switches, -1)  # or they would solve these at the root
    for seed in range(25):
        Path("m.lp").write_text(text := signed_rows(seed))
        keys = {"preset": "bare", "branching": "most_fractional", "parameters": scips_cuts_off}
        [run] = evaluate("m.lp", cuts=cuts, **keys).itertuples()
        assert (run.status, run.objective) == pytest.approx(highs(text))
        added += run.cuts
    assert added > 25


def test_a_generator_of_the_papers_knapsacks_gets_the_built_in_familys_tree():
    family = knapsacks(25, 3, "reverse_chvatal")
    program = drawn(experiment(family), 0).program()

    def make(rng):
        model = Model()
        x = [model.addVar(vtype="B", obj=profit) for profit in program.objective]
        for row in program.rows:
            terms = zip(row.coefficients, row.columns, strict=True)
            model.addCons(quicksum(weight * x[column] for weight, column in terms) <= row.high)
        model.setMaximize()
        return model

    keys = {"cuts": "extended_cover", "samples": 1, "node_limit": 300}
    [[*_, cuts]] = own = tree(make, **keys)
    assert own == tree(family, **keys)
    assert cuts > 0
