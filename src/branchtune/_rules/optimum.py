"""An optimal solution that was found beforehand, as the model of another solve sees it."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pyscipopt import Model, Variable

from branchtune._rules.lp import Floats


class Reference(NamedTuple):
    """An instance's name, and the values of an optimal solution, if one was within reach."""

    instance: str
    values: list[float] | None
    """In the order of `original_variables`."""


def original_variables(model: Model) -> list[Variable]:
    """The model's variables before presolving, in the order of their creation."""
    return sorted(model.getVars(), key=Variable.getIndex)


class Optimum:
    """A known optimal solution, which has been checked to be feasible in one solve's model."""

    def __init__(self, model: Model, reference: Reference, objective: float) -> None:
        self._model, self._values = model, reference.values or []
        self.instance, self.objective = reference.instance, objective

    @classmethod
    def of(cls, model: Model, reference: Reference) -> "Optimum | None":
        """The reference's solution for an unsolved model, or None if it is missing or
        infeasible."""
        objective = None if reference.values is None else _objective_of(model, reference.values)
        return None if objective is None else cls(model, reference, objective)

    def values_of(self, variables: Iterable[Variable]) -> Floats:
        """The values of some variables, with NaN for those that presolving has added."""
        return np.array([self._by_address.get(variable.ptr(), math.nan) for variable in variables])

    @cached_property
    def _by_address(self) -> dict[int, float]:
        """The values of the original and of the transformed variables."""
        model, by_address = self._model, {}
        for variable, value in zip(original_variables(model), self._values, strict=True):
            by_address[variable.ptr()] = value
            by_address[model.getTransformedVar(variable).ptr()] = value
        return by_address


def _objective_of(model: Model, values: Sequence[float]) -> float | None:
    """The objective of some values, or None if they are no solution of the model."""
    variables = original_variables(model)
    if len(variables) != len(values):
        return None
    solution = model.createOrigSol()
    for variable, value in zip(variables, values, strict=True):
        model.setSolVal(solution, variable, value)
    is_feasible = model.checkSol(solution, printreason=False, original=True)
    objective = float(model.getSolObjVal(solution))
    model.freeSol(solution)
    return objective if is_feasible else None
