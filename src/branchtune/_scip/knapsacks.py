"""Recognises knapsack rows in a model, and a whole multiple knapsack problem."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from pyscipopt import Model, Variable

from branchtune._models import Knapsacks
from branchtune._scip.model import Layout


class KnapsackRow(NamedTuple):
    """A row over binaries with positive weights, heaviest first.

    An item with the sign -1 is packed where its variable is 0.
    """

    variables: list[Variable]
    signs: list[int]
    weights: list[float]
    capacity: float


def knapsack_rows(model: Model) -> Iterator[KnapsackRow]:
    """Yields each side of the original linear constraints that have only binary variables."""
    binaries = {variable.ptr() for variable in model.getVars() if _is_binary(variable)}
    for constraint in model.getConss(transformed=False):
        if not constraint.isLinearType() or constraint.isModifiable():
            continue
        coefficients = model.getConsVals(constraint) or []
        low, high = model.getLhs(constraint), model.getRhs(constraint)
        if set(map(abs, coefficients)) <= {1} and low.is_integer() and high.is_integer():
            continue  # such a row implies all of its covers
        variables = model.getConsVars(constraint) or []
        if not binaries.issuperset(map(Variable.ptr, variables)):
            continue
        if not model.isInfinity(high):
            yield _knapsack_row(variables, coefficients, high)
        if not model.isInfinity(-low):
            yield _knapsack_row(variables, [-factor for factor in coefficients], -low)


def _is_binary(variable: Variable) -> bool:
    is_integer = variable.vtype() in ("BINARY", "INTEGER")
    return is_integer and variable.getLbOriginal() >= 0 and variable.getUbOriginal() <= 1


def _knapsack_row(variables: list[Variable], coefficients: list[float], high: float) -> KnapsackRow:
    """A linear row over binaries as a knapsack, with negative coefficients complemented."""
    terms = zip(variables, coefficients, strict=True)
    items = sorted(terms, key=lambda term: (-abs(term[1]), term[0].getIndex()))
    return KnapsackRow(
        variables=[variable for variable, _ in items],
        signs=[1 if factor >= 0 else -1 for _, factor in items],
        weights=[abs(factor) for _, factor in items],
        capacity=high - sum(factor for factor in coefficients if factor < 0),
    )


def find_knapsacks(model: Model) -> Layout | None:
    """The knapsacks and variables of a pure multiple knapsack model, or None for any other."""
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
