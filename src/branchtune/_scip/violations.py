"""Finds the bounds, integrality conditions and constraints that given values violate."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from pyscipopt import Model

from branchtune._common.numbers import at_most
from branchtune._scip.library import captured_output


class Violation(NamedTuple):
    """How far a solution misses one bound or constraint, with the words for it."""

    relative_size: float
    """The amount over the size of the numbers that give it, which their rounding would explain."""
    text: str


def worst_violation(model: Model, values: Mapping[str, float]) -> Violation | None:
    """The largest relative violation of a bound, integrality or linear constraint, or None.

    Constraints with a variable that is not in `values` are skipped.
    """
    return max([*_of_variables(model, values), *_of_rows(model, values)], default=None)


def _of_variables(model: Model, values: Mapping[str, float]) -> Iterator[Violation]:
    """Yields each bound and integrality that some values violate."""
    for variable in model.getVars():
        if variable.name not in values:
            continue
        value = values[variable.name]
        given = f"{variable.name} is {value:.10g}"
        fraction = abs(value - round(value))
        if variable.vtype() != "CONTINUOUS" and fraction > model.feastol():
            yield Violation(fraction, f"{given}, which is {fraction:.3g} from an integer")
        excess = max(variable.getLbOriginal() - value, value - variable.getUbOriginal())
        if excess > model.feastol():
            text = f"{given}, which is {excess:.3g} beyond its bound"
            yield Violation(excess / max(1, abs(value)), text)


def _of_rows(model: Model, values: Mapping[str, float]) -> Iterator[Violation]:
    """Yields each linear constraint that some values violate."""
    for position, row in enumerate(model.getConss(), 1):
        if not (row.isLinear() and row.isChecked()):
            continue
        coefficients = model.getValsLinear(row)
        if not coefficients.keys() <= values.keys():
            continue
        terms = [coefficient * values[name] for name, coefficient in coefficients.items()]
        excess = max(model.getLhs(row) - sum(terms), sum(terms) - model.getRhs(row))
        if excess > model.feastol():
            nonzeros_first = sorted(coefficients, key=lambda name: not values[name])
            given = at_most(4, [f"{name} = {values[name]:.10g}" for name in nonzeros_first])
            text = f"the row {row.name or position} is off by {excess:.3g}, with {', '.join(given)}"
            # A value near 0 may be off by as much as one near 1, and an exact 0 is not off.
            inexact = [name for name in coefficients if values[name]]
            scale = sum(abs(coefficients[name]) * max(1, abs(values[name])) for name in inexact)
            yield Violation(excess / max(1, scale), text)


def reason_by_scip(model: Model, values: Mapping[str, float]) -> str:
    """The first violated constraint in SCIP's words, which cover every kind of constraint."""
    copy = Model(sourceModel=model, origcopy=True)
    try:
        copy.hideOutput(False)
        solution = copy.createOrigSol()
        for variable in copy.getVars():
            copy.setSolVal(solution, variable, values[variable.name])
        with captured_output() as output:
            copy.checkSol(solution, printreason=True, original=True)
            output.seek(0)
            reason = output.read().decode(errors="replace")
    finally:
        copy.free()
    # A constraint is printed with all of its terms.
    return re.sub(r"(?<=.{150}).{5,}(?=.{100})", " ... ", " ".join(reason.split()), count=1)
