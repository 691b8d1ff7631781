"""Random models, the tools that write them, and what a solver holds after reading one."""

import math
import random
from typing import NamedTuple

import highspy
import pulp
import pyscipopt
import pytest

INF = math.inf
BOUNDS = [
    (0, INF),
    (0, 1),
    (-INF, INF),
    (-INF, -2),
    (-INF, 0),
    (-3, 7),
    (2, 2),
    (1, INF),
    (-9, -4),
    (0, 12),
]
NAMES = ["x{}", "flow_{}(a,b)", "e{}", "y.{}", "_{}", "Bin{}", "inflow{}", "a_rather_long_name_{}"]


class Built(NamedTuple):
    maximize: bool
    offset: float
    columns: dict
    """Name -> low, high, whether it is integer, and its objective."""
    rows: list
    """Entries, low, high."""

    def normal(self):
        """Writers split ranges, and some add a fixed column for a constant or an empty sum."""
        offset, columns, sides = self.offset, {}, []
        for name, (low, high, integer, objective) in self.columns.items():
            if name in ("Constant", "__dummy"):
                offset += objective * low
            else:
                columns[name] = (_real(low), _real(high), integer, _real(objective))
        for entries, low, high in self.rows:
            for sign, side in ((1, _real(high)), (-1, _real(low))):
                if math.isfinite(side):
                    terms = sorted((n, _real(sign * v)) for n, v in entries.items() if v)
                    sides.append((terms, sign * side))
        return self.maximize, _real(offset), columns, sorted(sides)


def _real(value):
    return math.copysign(INF, value) if abs(value) >= 1e20 else round(float(value), 9)


def built(seed, names=NAMES):
    lot = random.Random(seed)

    def number():
        return lot.choice([1, -1, 3, -12, 0.25, -2.5e-3, 1.5e6])

    columns = {
        lot.choice(names).format(index): (*lot.choice(BOUNDS), lot.random() < 0.5, number())
        for index in range(6)
    }
    rows = []
    for _ in range(4):
        side = number()
        sides = lot.choice([(-INF, side), (side, INF), (side, side), (side, side + 4), (0, INF)])
        rows.append(({name: number() for name in lot.sample(list(columns), 3)}, *sides))
    return Built(lot.random() < 0.5, lot.choice([0, 0, 7.5, -3]), columns, rows)


def held_by_scip(model):
    columns = {
        v.name: (v.getLbOriginal(), v.getUbOriginal(), v.vtype() != "CONTINUOUS", v.getObj())
        for v in model.getVars()
    }
    rows = [(model.getValsLinear(c), model.getLhs(c), model.getRhs(c)) for c in model.getConss()]
    return Built(model.getObjectiveSense() == "maximize", model.getObjoffset(), columns, rows)


def read_by_highs(path):
    """None if it refuses."""
    highs = highspy.Highs()
    highs.silent()
    if highs.readModel(str(path)) == highspy.HighsStatus.kError:
        return None
    lp = highs.getLp()
    names, integers = lp.col_names_, [bool(kind.value) for kind in lp.integrality_]
    columns = zip(
        lp.col_lower_, lp.col_upper_, integers or [False] * len(names), lp.col_cost_, strict=True
    )
    rows = []
    for row in range(lp.num_row_):
        _, indices, values = highs.getRowEntries(row)
        entries = {names[index]: value for index, value in zip(indices, values, strict=True)}
        rows.append((entries, lp.row_lower_[row], lp.row_upper_[row]))
    maximize = lp.sense_ == highspy.ObjSense.kMaximize
    return Built(maximize, lp.offset_, dict(zip(names, columns, strict=True)), rows)


def _one_sided(model):
    for entries, low, high in model.rows:
        if low == high:
            yield entries, "E", low
        else:
            yield from ((entries, s, v) for s, v in (("G", low), ("L", high)) if math.isfinite(v))


def _finite(bound):
    return bound if math.isfinite(bound) else None


def by_pulp(model, path):
    problem = pulp.LpProblem("p", pulp.LpMaximize if model.maximize else pulp.LpMinimize)
    x = {
        name: problem.add_variable(
            name, _finite(low), _finite(high), "Integer" if integer else "Continuous"
        )
        for name, (low, high, integer, _) in model.columns.items()
    }
    problem += pulp.lpSum(column[3] * x[name] for name, column in model.columns.items())
    for entries, sense, side in _one_sided(model):
        total = pulp.lpSum(value * x[name] for name, value in entries.items())
        problem += pulp.LpConstraint(total, "LEG".index(sense) - 1, rhs=side)
    if path.suffix == ".lp":
        problem.writeLP(str(path))
    else:
        problem.writeMPS(str(path), with_objsense=len(problem.variables()[0].name) % 2 == 0)
    return model._replace(offset=0)  # PuLP writes no constant


def by_highs(model, path):
    highs = highspy.Highs()
    highs.silent()
    names = list(model.columns)
    for name, (low, high, integer, objective) in model.columns.items():
        highs.addVariable(low, high, objective, highspy.HighsVarType(int(integer)), name)
    for entries, low, high in model.rows:
        highs.addRow(
            low, high, len(entries), [names.index(n) for n in entries], list(entries.values())
        )
    highs.changeObjectiveOffset(model.offset)
    highs.changeObjectiveSense(highspy.ObjSense(-1 if model.maximize else 1))
    highs.writeModel(str(path))
    return model


def by_scip(model, path):
    scip = pyscipopt.Model()
    scip.hideOutput()
    x = {
        name: scip.addVar(name, "I" if integer else "C", _finite(low), _finite(high), objective)
        for name, (low, high, integer, objective) in model.columns.items()
    }
    for entries, low, high in model.rows:
        total = pyscipopt.quicksum(value * x[name] for name, value in entries.items())
        scip.addCons(pyscipopt.scip.ExprCons(total, _finite(low), _finite(high)))
    scip.addObjoffset(model.offset)
    if model.maximize:
        scip.setMaximize()
    scip.writeProblem(str(path), verbose=False)
    return model


def by_gurobi(model, path):
    gurobipy = pytest.importorskip("gurobipy")
    with gurobipy.Env(params={"OutputFlag": 0}) as quiet, gurobipy.Model(env=quiet) as own:
        x = {
            name: own.addVar(low, high, objective, "I" if integer else "C", name)
            for name, (low, high, integer, objective) in model.columns.items()
        }
        for index, (entries, sense, side) in enumerate(_one_sided(model)):
            total = gurobipy.quicksum(value * x[name] for name, value in entries.items())
            own.addLConstr(total, {"L": "<", "E": "=", "G": ">"}[sense], side, f"r-[{index}]")
        own.ObjCon, own.ModelSense = model.offset, -1 if model.maximize else 1
        own.write(str(path))
    return model


def by_cplex(model, path):
    with pytest.importorskip("cplex").Cplex() as own:
        own.set_warning_stream(None)
        for name, (low, high, integer, objective) in model.columns.items():
            own.variables.add([objective], [low], [high], "I" if integer else "C", [name])
        for entries, sense, side in _one_sided(model):
            own.linear_constraints.add([[list(entries), list(entries.values())]], sense, [side])
        own.objective.set_offset(model.offset)
        own.objective.set_sense(-1 if model.maximize else 1)
        own.write(str(path))
    if model.maximize and path.suffix == ".mps":  # it writes the minimum of the negated costs
        columns = {name: (*column[:3], -column[3]) for name, column in model.columns.items()}
        return model._replace(maximize=False, columns=columns)
    return model
