"""Candidates in words, for tables of decisions."""

from pyscipopt import Variable
from pyscipopt.scip import Row

from branchtune.scores import Split

_SHOWN_TERMS = 4


def plain_name(variable: Variable) -> str:
    """A variable's name in the model, without the prefix that SCIP's own copy has."""
    return str(variable.name).removeprefix("t_")


def as_inequality(candidate: Row | Split) -> str:
    """A cut or a split's down branch as text, with the middle of a long sum left out."""
    if isinstance(candidate, Split):
        variables, coefficients, side = candidate.variables, candidate.coefficients, candidate.floor
    else:
        variables = [column.getVar() for column in candidate.getCols()]
        coefficients, side = candidate.getVals(), candidate.getRhs() - candidate.getConstant()
    pairs = sorted(zip(variables, coefficients, strict=True), key=lambda pair: pair[0].getIndex())
    terms = [plain_name(v) if c == 1 else f"{c:g} {plain_name(v)}" for v, c in pairs]
    if len(terms) > _SHOWN_TERMS:
        terms[2:-1] = [f"[{len(terms) - 3} more]"]
    return f"{' + '.join(terms)} <= {side:g}"
