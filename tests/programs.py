"""Programs to test on, with their answers from outside SCIP."""

import math
import tempfile
from pathlib import Path

import highspy
import numpy as np

from branchtune._models import ModelText
from branchtune._rules.in_child import timed_solve
from branchtune._rules.scorer import Scorer
from branchtune._rules.solve import Limits, untouched_scip
from branchtune._rules.solve import solve as solve_tree
from branchtune._study.config import parse_experiment

FILES = {"family": "files", "path": "unused"}


def experiment(instances=FILES, **keys):
    return parse_experiment({"name": "test", "instances": instances, **keys})


def knapsacks(items, count, family="chvatal"):
    return {"family": family, "items": items, "knapsacks": count}


def drawn(of, index):
    return of.instances.problem(index, of.instances.record(of.seed, index))


def solve(of, problem, chooser=None, seed=0, observer=None):
    scorer = Scorer(observer)
    return solve_tree(problem, of.setup, seed, of.limits, chooser=chooser, scorer=scorer).untimed()


def timed(problem, parameters=None, cap=60, **limits):
    """A solve as a race makes it, in a process of its own."""
    setup = untouched_scip().with_parameters(parameters or {})
    return timed_solve(problem, setup, 0, Limits(cap=cap, **limits))


def lp(text):
    return ModelText("test.lp", "lp", text.encode())


def _terms(coefficients):
    return " ".join(f"{value:+g} x{index}" for index, value in enumerate(coefficients))


def random_lp(seed, variables=7, rows=4, continuous=0):
    """A bounded program with mixed signs and senses. About one in six is infeasible."""
    random = np.random.default_rng(seed)
    low = random.integers(-2, 1, variables)
    high = low + random.integers(1, 6, variables)
    point = random.uniform(low, high)
    lines = [
        random.choice(["Maximize", "Minimize"]),
        f" obj: {_terms(random.integers(-9, 10, variables))} + 3",
        "Subject To",
    ]
    for index in range(rows):
        row = random.integers(-7, 12, variables) * (random.random(variables) < 0.8)
        row = row / random.choice([1, 1, 1, 4])
        sense = random.choice(["<=", ">=", "="], p=[0.45, 0.35, 0.2])
        lines.append(f" c{index}: {_terms(row)} {sense} {round(row @ point)}")
    lines += ["Bounds", *(f" {low[i]} <= x{i} <= {high[i]}" for i in range(variables))]
    lines += ["General", " " + " ".join(f"x{i}" for i in range(continuous, variables)), "End", ""]
    return "\n".join(lines)


def packing_lp(seed, variables=18, rows=4):
    """A multi-dimensional knapsack: feasible, with a tree of some size."""
    random = np.random.default_rng(seed)
    weights = random.integers(5, 60, (rows, variables))
    profits = weights.sum(axis=0) // rows + random.integers(1, 12, variables)
    lines = ["Maximize", f" obj: {_terms(profits)}", "Subject To"]
    lines += [f" c{i}: {_terms(row)} <= {row.sum() // 2}" for i, row in enumerate(weights)]
    lines += ["Binary", " " + " ".join(f"x{i}" for i in range(variables)), "End", ""]
    return "\n".join(lines)


def highs(text):
    """The status and the optimum of a model in LP format."""
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("mip_rel_gap", 0)
    solver.setOptionValue("presolve", "off")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.lp").write_text(text)
        solver.readModel(f"{folder}/model.lp")
    solver.run()
    status = solver.modelStatusToString(solver.getModelStatus()).lower()
    return status, solver.getObjectiveValue() if status == "optimal" else None


def best_packing(problem):
    """Dynamic programming over the room that is left in each knapsack."""
    best = np.zeros([capacity + 1 for capacity in problem.capacities], np.int16)
    for weight, profit in zip(problem.weights, problem.profits, strict=True):
        before = best.copy()
        for axis in range(best.ndim):
            into, source = np.moveaxis(best, axis, 0), np.moveaxis(before, axis, 0)
            np.maximum(into[weight:], source[:-weight] + profit, out=into[weight:])
    return int(best.max())


def agrees(outcome, truth):
    status, optimum = truth
    return outcome.status == status and (
        outcome.objective is None
        if optimum is None
        else math.isclose(outcome.objective, optimum, rel_tol=1e-6, abs_tol=1e-4)
    )
