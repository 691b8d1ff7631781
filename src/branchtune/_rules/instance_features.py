"""Cheap features of a whole instance, from which a set-up for it can be predicted."""

import numpy as np
from pyscipopt import Model

from branchtune._common.errors import BranchtuneError
from branchtune._rules.lp import Floats


def describe(model: Model) -> dict[str, float]:
    """Returns 22 named features of a model that is yet to be solved.

    They take one pass over its linear constraints. Each is finite, and is 0 where there is nothing
    to measure.
    """
    if not isinstance(model, Model):
        raise BranchtuneError("describe: takes a pyscipopt.Model, such as `read_model` returns")
    return {**_of_variables(model), **_of_constraints(model)}


def _of_variables(model: Model) -> dict[str, float]:
    """An instance's features that come from its variables and its objective."""
    variables = model.getVars()
    kinds = np.array([variable.vtype() for variable in variables], str)
    ranges = np.array([v.getUbOriginal() - v.getLbOriginal() for v in variables])
    objective = np.abs([variable.getObj() for variable in variables])
    is_integer = np.isin(kinds, ["BINARY", "INTEGER"])
    is_binary = is_integer & (ranges <= 1)
    return {
        "variables": len(variables),
        "binary_share": _mean(is_binary),
        "integer_share": _mean(is_integer & ~is_binary),
        "continuous_share": _mean(~is_integer),
        "unbounded_share": _mean(ranges >= model.infinity()),
        "objective_density": _mean(objective > 0),
        "objective_variation": _variation(objective[objective > 0]),
        "objective_range": _decades(objective),
    }


def _of_constraints(model: Model) -> dict[str, float]:
    """An instance's features that come from its constraints."""
    constraints = model.getConss(transformed=False)
    rows = [constraint for constraint in constraints if constraint.isLinearType()]
    coefficients = [np.array(model.getConsVals(row) or [], float) for row in rows]
    columns = [v.getIndex() for row in rows for v in model.getConsVars(row) or []]
    low = np.array([model.getLhs(row) for row in rows])
    high = np.array([model.getRhs(row) for row in rows])
    sizes = np.abs(np.concatenate([np.zeros(0), *coefficients]))
    row_lengths = np.array([len(row) for row in coefficients])
    column_lengths = np.unique(columns, return_counts=True)[1]
    has_only_ones = np.array([(row == 1).all() for row in coefficients], bool)
    return {
        "constraints": len(constraints),
        "nonzeros": len(sizes),
        "constraints_per_variable": len(constraints) / max(model.getNVars(), 1),
        "density": len(sizes) / max(len(rows) * model.getNVars(), 1),
        "linear_share": len(rows) / max(len(constraints), 1),
        "equality_share": _mean(low == high),
        "packing_share": _mean(has_only_ones & (high == 1)),
        "covering_share": _mean(has_only_ones & (low == 1)),
        "row_length": _mean(row_lengths),
        "row_length_variation": _variation(row_lengths),
        "column_length": _mean(column_lengths),
        "column_length_variation": _variation(column_lengths),
        "unit_coefficient_share": _mean(sizes == 1),
        "coefficient_range": _decades(sizes),
    }


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else 0.0


def _variation(values: np.ndarray) -> float:
    """The coefficient of variation: the standard deviation divided by the mean."""
    return float(values.std() / values.mean()) if _mean(values) else 0.0


def _decades(sizes: Floats) -> float:
    """The base-10 logarithm of the largest size over the smallest that is not 0."""
    positive = sizes[sizes > 0]
    return float(np.log10(positive.max() / positive.min())) if len(positive) else 0.0
