"""The LP's arrays and its graph, against the LP as PySCIPOpt shows it, and against HiGHS."""

import pickle
import re

import numpy as np
import pytest
from pages import blocks
from programs import lp, packing_lp, random_lp
from pyscipopt import SCIP_PARAMSETTING, SCIP_RESULT, Branchrule, Model, quicksum
from scipy.optimize import linprog
from studies import ROOT

from branchtune._rules.branching import strong_branch
from branchtune._rules.splits import Splits
from branchtune._scip.model import read_into
from branchtune._scip.run import optimize
from branchtune.scores import LP, ROW_FEATURES, VARIABLE_FEATURES, Split, graph


class Observer(Branchrule):
    def __init__(self, observe):
        self.observe, self.observations = observe, []

    def branchexeclp(self, allowaddcons):
        splits = Splits(self.model, None, 1).fractional_variables()
        self.observations.append(self.observe(self.model, splits))
        return {"result": SCIP_RESULT.DIDNOTRUN}


def model_of(text, cuts=False):
    model = Model()
    model.hideOutput()
    read_into(model, lp(text))
    model.setParams({"limits/totalnodes": 40, "branching/pscost/priority": 10**5})
    model.setHeuristics(SCIP_PARAMSETTING.OFF)
    if cuts:
        model.setSeparating(SCIP_PARAMSETTING.AGGRESSIVE)
        model.setParams({"separating/aggregation/freq": 1, "separating/maxroundsroot": 2})
    else:
        model.setSeparating(SCIP_PARAMSETTING.OFF)
    return model


def observed(model, observe):
    model.includeBranchrule(observer := Observer(observe), "observer", "", 10**6, -1, 1.0)
    optimize(model)
    return observer.observations


def mixed_model(seed):
    """It has every type of variable, one that is free, an equation and a range."""
    model = model_of(random_lp(seed, variables=12, rows=6, continuous=3))
    model.setPresolve(SCIP_PARAMSETTING.OFF)
    *_, first, second = sorted(model.getVars(), key=lambda variable: variable.getIndex())
    implied, free = model.addVar(vtype="M", lb=None), model.addVar(lb=None)
    model.addCons(implied == first - 2 * second)
    model.addVar(lb=None)  # in no row, so it stays outside the basis
    model.setParam("propagating/dualfix/freq", -1)
    model.addCons((free + first + model.addVar(vtype="B", obj=1) <= 40) >= -30)
    return model


def expected_variables(model):
    columns, best = model.getLPColsData(), model.getBestSol()
    norm = np.linalg.norm([column.getObjCoeff() for column in columns])
    prices = np.zeros(len(columns))
    for row in model.getLPRowsData():
        for column, coefficient in zip(row.getCols(), row.getVals(), strict=True):
            prices[column.getLPPos()] += row.getDualsol() * coefficient
    for column, price in zip(columns, prices, strict=True):
        variable, value = column.getVar(), column.getPrimsol()
        kind = "IMPLIED_INTEGER" if variable.isImpliedIntegral() else variable.vtype()
        is_fractional = kind != "CONTINUOUS" and not model.isFeasIntegral(value)
        yield dict.fromkeys(VARIABLE_FEATURES, 0) | {
            f"is_{kind.lower()}": 1,
            f"basis_{column.getBasisStatus()}": 1,
            "objective": variable.getObj() / norm,
            "has_lower_bound": variable.getLbLocal() > -1e20,
            "has_upper_bound": variable.getUbLocal() < 1e20,
            "at_lower_bound": model.isEQ(value, variable.getLbLocal()),
            "at_upper_bound": model.isEQ(value, variable.getUbLocal()),
            "fraction": value % 1 if is_fractional else 0,
            "reduced_cost": (variable.getObj() - price) / norm,
            "age": column.getAge() / (model.getNLPs() + 5),
            "value": value,
            "incumbent_value": model.getSolVal(best, variable) if best else 0,
            "mean_incumbent_value": variable.getAvgSol() if best else 0,
        }


def expected_rows(model):
    """Each inequality's features, and then its dense coefficients."""
    objective = np.array([column.getObjCoeff() for column in model.getLPColsData()])
    objective_norm = np.linalg.norm(objective)
    for row in model.getLPRowsData():
        dense = np.zeros(len(objective))
        dense[[column.getLPPos() for column in row.getCols()]] = row.getVals()
        for sign, side in ((-1, row.getLhs()), (1, row.getRhs())):
            if abs(side) < 1e20:
                scale = sign / row.getNorm()
                features = {
                    "objective_cosine": scale * dense @ objective / objective_norm,
                    "bias": scale * (side - row.getConstant()),
                    "is_tight": model.isEQ(model.getRowLPActivity(row), side),
                    "age": row.getAge() / (model.getNLPs() + 5),
                    "dual_value": scale * row.getDualsol() / objective_norm,
                }
                yield [*(features[name] for name in ROW_FEATURES), *(scale * dense)]


def checked_graph(model, splits):
    made = graph(model, splits)
    variables = [list(features.values()) for features in expected_variables(model)]
    np.testing.assert_allclose(made.variables, variables, atol=1e-6, rtol=1e-6)
    matrix = np.zeros((len(made.rows), len(made.variables)))
    np.add.at(matrix, tuple(made.edges), made.values)
    rows = list(expected_rows(model))
    np.testing.assert_allclose(np.hstack([made.rows, matrix]), rows, atol=1e-6, rtol=1e-6)
    columns = model.getLPColsData()
    names = [columns[position].getVar().name for position in made.candidates]
    assert names == [split.variables[0].name for split in splits]
    return made


def test_every_feature_is_the_lps_in_several_models_of_one_process():
    models = [*map(mixed_model, range(8)), *(model_of(packing_lp(seed)) for seed in range(2))]
    graphs = [made for model in models for made in observed(model, checked_graph)]
    for table in ("variables", "rows"):  # so that none is right by being 0 throughout
        assert np.vstack([getattr(made, table) for made in graphs]).std(axis=0).all()


def test_the_graph_follows_cuts_and_restarts():
    def observe(model, splits):
        if model.getNRuns() == 1 and model.getNNodes() > 8:
            model.restartSolve()
        return model.getNRuns(), checked_graph(model, splits)

    runs, graphs = zip(*observed(model_of(packing_lp(1, 30), cuts=True), observe), strict=True)
    assert max(runs) > 1
    assert len({len(made.rows) for made in graphs}) > 2


def test_the_graph_is_the_nodes_after_strong_branching():
    def observe(model, splits):
        before = graph(model, splits)
        strong_branch(model, splits)
        after = checked_graph(model, splits)
        assert np.array_equal(before.edges, after.edges)

    assert observed(model_of(packing_lp(4)), observe)


def test_models_of_one_shape_do_not_get_each_others_edges():
    for coefficient in (3, 5, 7):
        model = model_of(f"Maximize\n x + y\nSubject To\n 2 x + {coefficient} y <= 9\nEnd")
        model.setPresolve(SCIP_PARAMSETTING.OFF)
        for variable in model.getVars():
            model.chgVarType(variable, "I")
            model.chgVarUb(variable, 1 + 3 * (variable.name == "x"))
        model.addCons(quicksum(model.getVars()) <= 100)
        model.setParam("propagating/maxroundsroot", 0)
        assert observed(model, checked_graph)
        model.free()


@pytest.mark.parametrize("cuts", [False, True])
def test_asking_leaves_the_tree_as_it_is(cuts):
    def path(observe):
        def step(model, splits):
            observe(model, splits)
            return model.getCurrentNode().getNumber(), model.getNLPIterations(), model.getLPObjVal()

        return observed(model_of(packing_lp(2, 30), cuts), step)

    assert len(asked := path(graph)) > 10
    assert asked == path(lambda model, splits: None)


def test_a_solves_graphs_outlive_it_and_share_their_edges():
    model = model_of(packing_lp(3, 30))
    graphs = observed(model, graph)
    model.free()
    copies = pickle.loads(pickle.dumps(graphs))
    assert all(map(np.array_equal, copies[-1], graphs[-1]))
    assert len({id(made.edges) for made in copies}) < len(copies) / 4
    assert [array.dtype.itemsize for array in copies[0]] == [4] * 5
    with pytest.raises(ValueError, match="read-only"):
        graphs[0].values[0] = 0


def test_what_has_no_graph_is_refused():
    def of_a_sum(model, splits):
        return graph(model, [Split(LP(model).variables[:2], [1, 1], 0.5, 0)])

    with pytest.raises(ValueError, match="no solved LP"):
        graph(model_of(packing_lp(0)))
    with pytest.raises(ValueError, match="splits on one variable"):
        observed(model_of(packing_lp(0)), of_a_sum)


def test_the_arrays_state_the_lp_that_scip_solved():
    def check(model, splits):
        arrays = LP(model)
        sides = np.append(-arrays.row_low, arrays.row_high)
        matrix = np.vstack([-arrays.matrix, arrays.matrix])[np.isfinite(sides)]
        bounds = np.column_stack([arrays.low, arrays.high])
        truth = linprog(arrays.objective, matrix, sides[np.isfinite(sides)], bounds=bounds)
        assert truth.fun == pytest.approx(model.getLPObjVal(), abs=1e-6)
        assert truth.fun == pytest.approx(arrays.objective @ arrays.values, abs=1e-6)
        np.testing.assert_allclose(arrays.row_values, arrays.matrix @ arrays.values, atol=1e-6)

    assert sum(len(observed(mixed_model(seed), check)) for seed in range(4)) > 10


def test_the_tableau_is_solved_for_its_basic_variables():
    def check(model, splits):
        arrays = LP(model)
        tableau = arrays.tableau()
        is_basic = np.append(arrays.status, arrays.row_status) == "basic"
        expected = np.eye(len(is_basic))[tableau.basics][:, is_basic]
        np.testing.assert_allclose(np.abs(tableau.entries[:, is_basic]), expected, atol=1e-9)
        for row, column in enumerate(tableau.basics):
            if np.isfinite(low := arrays.low[column]):
                assert tableau.values[row] == pytest.approx(arrays.values[column] - low)
        return len(tableau.basics)

    assert sum(sum(observed(mixed_model(seed), check)) for seed in range(4)) > 10


def test_the_manual_names_the_features_in_their_order():
    tables = (ROOT / "docs/reference/lp.md").read_text().partition("| variable's feature")[2]
    first_cells = "".join(re.findall(r"^\| (`.*?) \|", tables, re.M))
    assert re.findall(r"`(\w+)`", first_cells) == [*VARIABLE_FEATURES, *ROW_FEATURES]


@pytest.mark.parametrize("name", ["longest_column", "oldest_column"])
def test_the_manuals_scores_give_a_number_for_each_split(name):
    exec("".join(blocks("reference/lp.md", "python")), names := {})

    def check(model, splits):
        assert np.shape(names[name](model, splits)) == (len(splits),)

    assert observed(model_of(packing_lp(0)), check)
