"""The LP as a bipartite graph, with the features of "Exact Combinatorial Optimization with Graph
Convolutional Neural Networks".

PySCIPOpt has a function for this, which builds a list for each edge. It also gives a row's constant
as its bias, drops the sign of its cosine, and knows none of SCIP 10's implied integers.
"""

from collections.abc import Mapping, Sequence
from ctypes import c_double, c_int
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyscipopt import Model, Variable
from pyscipopt.scip import Column, Row

from branchtune._rules.lp import LP, Flags, Floats, floats
from branchtune._scip.arrays import Entries, addresses_of, incumbent_values, read

_TYPES = ("is_binary", "is_integer", "is_implied_integer", "is_continuous")
VARIABLE_FEATURES = (
    *_TYPES,
    "objective",
    *("has_lower_bound", "has_upper_bound", "at_lower_bound", "at_upper_bound", "fraction"),
    *("basis_lower", "basis_basic", "basis_upper", "basis_zero"),
    *("reduced_cost", "age", "value", "incumbent_value", "mean_incumbent_value"),
)
ROW_FEATURES = ("objective_cosine", "bias", "is_tight", "age", "dual_value")

_EXTRA_LPS = 5
"""Ages are divided by the number of LPs solved plus this, as in the paper's code."""


class Graph(NamedTuple):
    """The LP's variables, its rows as inequalities `a . x <= b`, and an edge for each nonzero."""

    variables: NDArray[np.float32]
    """A line for each column of the LP, with the `VARIABLE_FEATURES`."""
    rows: NDArray[np.float32]
    """A line for each finite side of a row, with the `ROW_FEATURES`."""
    edges: NDArray[np.int32]
    """Two lines: each edge's position in `rows`, and its position in `variables`."""
    values: NDArray[np.float32]
    """Each edge's coefficient, divided by the norm of its row."""
    candidates: NDArray[np.int32]
    """Each split's position in `variables`."""


class _Structure:
    """The graph's edges and row scales, which depend only on the LP's matrix and finite sides."""

    def __init__(self, entries: Entries, has_side: Flags) -> None:
        self._entries, self.has_side = entries, has_side
        rows, columns, values = entries
        norms = np.sqrt(np.bincount(rows, values**2, len(has_side)))
        self.source, side = has_side.nonzero()
        """The row of the LP behind each inequality."""
        self.scales = np.where(side, 1.0, -1.0) / np.where(norms > 0, norms, 1.0)[self.source]

        row_lengths = np.bincount(rows, minlength=len(has_side))
        lengths = row_lengths[self.source]
        inequalities = np.repeat(np.arange(len(self.source)), lengths)
        shifts = row_lengths.cumsum()[self.source] - lengths.cumsum()
        taken = np.arange(len(inequalities)) + shifts[inequalities]
        self.edges = np.array([inequalities, columns[taken]], np.int32)
        self.values = (values[taken] * self.scales[inequalities]).astype(np.float32)
        self.edges.flags.writeable = self.values.flags.writeable = False  # graphs share them

    def fits(self, entries: Entries, has_side: Flags) -> bool:
        """Whether the LP still has the entries and sides that this was computed from."""
        return all(map(np.array_equal, (has_side, *entries), (self.has_side, *self._entries)))


_last_structure: _Structure | None = None


def _structure_of(lp: LP) -> _Structure:
    """The edges and row scales of an LP's graph, reused from the last call if they still fit.

    The whole matrix is compared, so no cut, restart or other model can go unnoticed.
    """
    global _last_structure
    has_side = np.isfinite(np.column_stack([lp.row_low, lp.row_high]))
    structure = _last_structure
    if structure is None or not structure.fits(lp.nonzeros, has_side):
        structure = _last_structure = _Structure(lp.nonzeros, has_side)
    return structure


def graph_of(model: Model, candidates: Sequence[Variable]) -> Graph:
    """The bipartite graph of the current LP, with some variables as its candidates."""
    lp = LP(model)
    structure = _structure_of(lp)
    objective_norm = float(np.linalg.norm(lp.objective)) or 1.0
    lps = model.getNLPs() + _EXTRA_LPS
    variables = _variable_features(lp, objective_norm, lps)
    rows = _row_features(lp, structure, objective_norm, lps)
    return Graph(
        _table(variables, VARIABLE_FEATURES),
        _table(rows, ROW_FEATURES),
        structure.edges,
        structure.values,
        np.array([_position(variable) for variable in candidates], np.int32),
    )


def _position(variable: Variable) -> int:
    if not variable.isInLP():
        raise ValueError(f"the variable {variable.name} is no column of the LP")
    return int(variable.getCol().getLPPos())


def _table(features: Mapping[str, Any], names: Sequence[str]) -> NDArray[np.float32]:
    return np.stack([features[name] for name in names], axis=1, dtype=np.float32)


def _variable_features(lp: LP, objective_norm: float, lps: int) -> dict[str, Any]:
    """The features of the graph's variables, by name."""
    model = lp.model
    positions = read("SCIPcolGetVarProbindex", c_int, addresses_of("LPCols", model))
    addresses = addresses_of("Vars", model)[positions]
    # SCIP keeps its variables sorted by type, which is quicker to use than to ask each.
    ends = np.cumsum([model.getNBinVars(), model.getNIntVars(), model.getNImplVars()])
    types = ends.searchsorted(positions, "right")
    features = {name: types == number for number, name in enumerate(_TYPES)}
    for status in ("lower", "basic", "upper", "zero"):
        features[f"basis_{status}"] = lp.status == status

    fractions = lp.values - np.floor(lp.values + model.feastol())
    has_fraction = (fractions > model.feastol()) & ~features["is_continuous"]
    incumbent = mean_incumbent = np.zeros(len(lp.columns))
    if model.getNSols():
        incumbent = incumbent_values(model, addresses)
        mean_incumbent = read("SCIPvarGetAvgSol", c_double, addresses)
    return features | {
        "objective": lp.objective / objective_norm,
        "has_lower_bound": np.isfinite(lp.low),
        "has_upper_bound": np.isfinite(lp.high),
        "at_lower_bound": _is_at(lp.values, lp.low, model),
        "at_upper_bound": _is_at(lp.values, lp.high, model),
        "fraction": np.where(has_fraction, fractions, 0.0),
        "reduced_cost": floats(model.getColRedCost, lp.columns) / objective_norm,
        "age": floats(Column.getAge, lp.columns) / lps,
        "value": lp.values,
        "incumbent_value": incumbent,
        "mean_incumbent_value": mean_incumbent,
    }


def _row_features(lp: LP, structure: _Structure, objective_norm: float, lps: int) -> dict[str, Any]:
    """The features of the graph's rows, by name."""
    source, scales = structure.source, structure.scales
    rows, columns, values = lp.nonzeros
    products = np.bincount(rows, values * lp.objective[columns], len(lp.rows))
    sides = np.column_stack([lp.row_low, lp.row_high])[structure.has_side]
    return {
        "objective_cosine": products[source] * scales / objective_norm,
        "bias": sides * scales,
        "is_tight": _is_at(lp.row_values[source], sides, lp.model),
        "age": floats(Row.getAge, lp.rows)[source] / lps,
        "dual_value": floats(Row.getDualsol, lp.rows)[source] * scales / objective_norm,
    }


def _is_at(values: Floats, bounds: Floats, model: Model) -> Flags:
    """Whether each value equals its bound, within SCIP's epsilon."""
    return np.asarray(np.abs(values - bounds) <= model.epsilon() * np.maximum(np.abs(values), 1))
