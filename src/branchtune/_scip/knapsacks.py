"""Recognises a multiple knapsack problem in a user's model."""

import math

from pyscipopt import Model

from branchtune._models import Knapsacks
from branchtune._scip.model import Layout


def find_knapsacks(model: Model) -> Layout | None:
    """The layout of a model that is a multiple knapsack problem and nothing else."""
    variables, constraints = model.getVars(), model.getConss(transformed=False)
    if model.getObjectiveSense() != "maximize" or any(v.vtype() != "BINARY" for v in variables):
        return None
    if not all(constraint.isLinear() for constraint in constraints):
        return None
    fits, groups = [], []
    for constraint in constraints:
        members = [variable.getIndex() for variable in model.getConsVars(constraint) or []]
        row = dict(zip(members, model.getConsVals(constraint) or [], strict=True))
        whole = all(weight > 0 and weight.is_integer() for weight in row.values())
        if model.getLhs(constraint) > 0 or not whole:
            return None
        if model.getRhs(constraint) == 1 and set(row.values()) == {1}:
            groups.append(members)
        else:
            fits.append((row, math.floor(model.getRhs(constraint))))
    if len(fits) == 1:
        groups = [[member] for member in fits[0][0]]
    # One column of the table for each item, one line for each knapsack.
    table = [[member for group in groups for member in group if member in row] for row, _ in fits]
    by_index = {variable.getIndex(): variable for variable in variables}
    if not fits or sorted(member for line in table for member in line) != sorted(by_index):
        return None
    items = [
        [(int(row[member]), by_index[member].getObj()) for member in line]
        for (row, _), line in zip(fits, table, strict=True)
    ]
    if len(items[0]) != len(groups) or any(line != items[0] for line in items):
        return None
    order = sorted(range(len(groups)), key=lambda item: -items[0][item][0])
    weights, profits = zip(*(items[0][item] for item in order), strict=True)
    knapsacks = Knapsacks(weights, profits, [capacity for _, capacity in fits])
    return Layout(knapsacks, [by_index[line[item]] for line in table for item in order])
