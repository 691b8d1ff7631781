"""The manual's lines for each modelling tool, against the real library. And a notebook."""

import json
import os
import re
import sys

import pytest
from pages import blocks
from studies import command, write_models

import branchtune
from branchtune._race.config import SpaceKeys
from branchtune._scip.parameters import as_settings

pytestmark = pytest.mark.tools

DATA = """
from itertools import product
weights, profits = [23, 31, 29, 44, 53, 38, 63, 85], [92, 57, 49, 68, 60, 43, 67, 84]
def dot(numbers, x): return sum(n * x[i] for i, n in enumerate(numbers))
best = max(dot(profits, x) for x in product((0, 1), repeat=8) if dot(weights, x) <= 150)
"""
TOOLS = {  # in the page's order: how to build the knapsack, and how to read its value
    "PySCIPOpt": (
        "import pyscipopt; model = pyscipopt.Model()\n"
        "x = [model.addVar('x', 'B') for _ in weights]\n"
        "model.addCons(dot(weights, x) <= 150); model.setObjective(dot(profits, x), 'maximize')",
        "model.getObjVal()",
    ),
    "Pyomo": (
        "import pyomo.environ as p; model = p.ConcreteModel()\n"
        "model.x = p.Var(range(8), within=p.Binary)\n"
        "model.c = p.Constraint(expr=dot(weights, model.x) <= 150)\n"
        "model.o = p.Objective(expr=dot(profits, model.x), sense=p.maximize)",
        "model.o()",
    ),
    "linopy": (
        "import linopy; model = linopy.Model()\n"
        "x = [model.add_variables(binary=True) for _ in weights]\n"
        "model.add_constraints(dot(weights, x) <= 150)\n"
        "model.add_objective(dot(profits, x), sense='max')",
        "model.objective.value",
    ),
    "CVXPY": (
        "import cvxpy as c; x = c.Variable(8, boolean=True)\n"
        "model = c.Problem(c.Maximize(profits @ x), [weights @ x <= 150])",
        "model.value",
    ),
    "PuLP": (
        "import pulp; model = pulp.LpProblem(sense=pulp.LpMaximize)\n"
        "x = [model.add_variable(f'x{i}', cat='Binary') for i in range(8)]\n"
        "model += dot(profits, x); model += dot(weights, x) <= 150",
        "model.objective.value()",
    ),
    "OR-Tools": (
        "from ortools.linear_solver import pywraplp; model = pywraplp.Solver.CreateSolver('SCIP')\n"
        "x = [model.BoolVar(f'x{i}') for i in range(8)]\n"
        "model.Add(dot(weights, x) <= 150); model.Add(model.NumVar(0, 1000004, '') >= 1000003.9)\n"
        "model.Add(1000004 * model.IntVar(2, 2, '') >= 2000008); model.Maximize(dot(profits, x))",
        "model.Objective().Value()",
    ),
}
CHANGES = ("separating: off", "restarts: off", "conflicts: off", "cut weights: efficacy")
AT_ONCE = {"limits/absgap": 1000.0, "presolving/maxrounds": 0}


def solved_with(folder, tool, parameters):
    """The value that it ends with, and the optimum."""
    (results := folder / "results" / "models").mkdir(parents=True, exist_ok=True)
    (results / "manifest.json").write_text(
        json.dumps({"format_version": 1, "config": {"budget": 1}})
    )
    (results / "tuned.set").write_text(as_settings(parameters))
    (folder / "models").mkdir(exist_ok=True)
    first, *recipes = blocks("how-to/tools.md", "python")
    (build, value), recipe = TOOLS[tool], dict(zip(TOOLS, recipes, strict=True))[tool]
    script = "\n".join([DATA, first, build, recipe, f"print('\\nfound', {value}, best)"])
    output = command(folder, "-c", script, program=[sys.executable])
    return map(float, output.partition("\nfound ")[2].split()[:2])


@pytest.mark.parametrize("tool", TOOLS)
def test_the_model_gets_out_and_scip_obeys_the_parameters(tmp_path, tool):
    parameters = SpaceKeys().space({}).parameters(CHANGES)
    found, optimum = solved_with(tmp_path, tool, parameters)
    assert found == pytest.approx(optimum)
    [written] = (tmp_path / "models").glob("monday.*")
    model = branchtune.read_model(written)
    model.optimize()
    assert abs(model.getObjVal()) == pytest.approx(optimum)
    # Only a SCIP that got the parameters stops with a solution that is not the best.
    found, _ = solved_with(tmp_path, tool, parameters | AT_ONCE)
    assert found < optimum - 1


def test_tuning_twice_in_a_notebook(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    write_models(tmp_path / "models", 2)
    cells = ["import branchtune", *(f"branchtune.tune('models', budget={n})" for n in (2, 3))]
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, cells)])
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    for cell, budget in zip(notebook.cells[1:], (2, 3), strict=True):
        *progress, result = cell.outputs
        assert f"up to {budget} s of CPU time" in "".join(part["text"] for part in progress)
        assert re.search("Keep SCIP's defaults|times faster", result["data"]["text/plain"])


def test_a_model_that_is_fitted_to_recorded_graphs_branches_well(tmp_path):
    _, rule, script = blocks("how-to/evaluate.md", "python")
    assert len([line for line in (rule + script).splitlines() if line]) <= 40
    (tmp_path / "imitate.py").write_text(rule)
    output = command(tmp_path, "-c", script, program=[sys.executable])
    assert "Fair nodes" in output
    table = branchtune.Results(tmp_path / "results" / "auction_compared").compared
    default, pscost, strong, imitation = table.itertuples()
    assert strong.fair_nodes < imitation.fair_nodes == imitation.nodes < pscost.nodes
    assert default.fair_nodes > default.nodes


def test_a_library_that_has_started_its_threads_works_on_many_cores(tmp_path):
    script = """
import numpy as np, branchtune
from branchtune.scores import features
from sklearn.ensemble import HistGradientBoostingRegressor
table = np.random.default_rng(0).random((500, 13))
trees = HistGradientBoostingRegressor(max_iter=5).fit(table, table[:, 0])
def rule(model, splits):
    return trees.predict(features(model, splits))
auctions = {"family": "auction", "items": 20, "bids": 60}
for cores in (1, 2):
    runs = branchtune.evaluate(auctions, branching=rule, preset="bare", samples=2, cores=cores)
    print(runs[["nodes", "branching_decisions"]].sum().tolist())
"""
    threads = {**os.environ, "OMP_NUM_THREADS": "2"}
    output = command(tmp_path, "-c", script, program=[sys.executable], env=threads)
    one, two = output.splitlines()
    assert one == two
    assert json.loads(one)[1] > 0
