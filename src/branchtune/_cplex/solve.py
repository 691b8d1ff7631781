"""One solve as in the paper: CPLEX with its own cuts off, and our choice of extended covers."""

import time
from functools import cache

import cplex
import numpy as np
from cplex.exceptions import CplexSolverError, error_codes

from branchtune._common.errors import BranchtuneError
from branchtune._cplex.covers import BestCovers, Covers, Indices
from branchtune._models import Knapsacks, Problem
from branchtune._models.family import Program
from branchtune._models.paper import HEAVY_ITEMS
from branchtune._rules.outcome import TIMED_OUT, Outcome, Point
from branchtune._rules.scorer import Scorer
from branchtune._rules.setup import Setup
from branchtune._rules.solve import Limits
from branchtune._sharing import Chooser

_CUT_KINDS = (
    *("bqp", "cliques", "covers", "disjunctive", "flowcovers", "gomory", "gubcovers", "implied"),
    *("liftproj", "localimplied", "mcfcut", "mircut", "pathcut", "rlt", "zerohalfcut"),
)
_STATUSES = {
    "MIP_optimal": "optimal",
    "optimal_tolerance": "optimal",
    "node_limit_feasible": "node_limit",
    "node_limit_infeasible": "node_limit",
    "MIP_time_limit_feasible": TIMED_OUT,
    "MIP_time_limit_infeasible": TIMED_OUT,
}
_INTERRUPTED = ("MIP_abort_feasible", "MIP_abort_infeasible")


def version() -> str:
    """The name and version of the installed CPLEX."""
    return f"CPLEX {cplex.__version__}"


def solve(
    problem: Problem,
    setup: Setup,
    seed: int,
    limits: Limits,
    *,
    chooser: Chooser,
    scorer: Scorer | None = None,
) -> Outcome:
    """Solves with the chooser's cut weights. CPLEX branches and selects nodes by its own rules.

    Seed 0 keeps the order of the variables, the rows and tied covers. Any other permutes them.
    """
    assert isinstance(problem, Knapsacks)
    began = time.process_time()
    program = problem.program()
    columns = _order(len(program.objective), seed)
    objective = np.empty(len(columns))
    objective[columns] = program.objective
    covers = Covers(problem, columns)
    tie_order = _order(len(covers.most), seed)
    with _silent_model() as model:
        model.objective.set_sense(model.objective.sense.maximize)
        model.variables.add(obj=objective.tolist(), types="B" * len(objective))
        _add_rows(model, program, columns, seed)
        _set_parameters(model, seed, limits)
        _tighten_tolerances(model, problem)
        callback = model.register_callback(BestCovers)
        callback.prepare(covers, objective, tie_order, setup, chooser, scorer or Scorer())
        built, wall_start = time.process_time(), time.monotonic()
        model.solve()
        ended = time.process_time()
        return _outcome(model, callback, program, columns)._replace(
            seconds=ended - built,
            cpu_seconds=ended - began,
            build_seconds=built - began,
            wall_seconds=time.monotonic() - wall_start,
        )


@cache
def is_licensed_for(variables: int, rows: int) -> bool:
    """Whether this CPLEX solves a model of that size. The free edition stops at 1,000 of each."""
    with _silent_model() as model:
        model.variables.add(ub=[1.0] * variables)
        model.linear_constraints.add(rhs=[0.0] * rows)
        model.parameters.threads.set(1)
        try:
            model.solve()
        except CplexSolverError as error:
            if error.args[2] != error_codes.CPXERR_RESTRICTED_VERSION:
                raise
            return False
    return True


def _order(size: int, seed: int) -> Indices:
    """A random permutation of `range(size)`, or the identity for seed 0."""
    return np.random.RandomState(seed).permutation(size) if seed else np.arange(size)


def _silent_model() -> cplex.Cplex:
    model = cplex.Cplex()
    model.set_log_stream(None)
    model.set_results_stream(None)
    model.set_warning_stream(None)
    model.set_error_stream(None)  # errors are raised too
    return model


def _add_rows(model: cplex.Cplex, program: Program, columns: Indices, seed: int) -> None:
    rows = [program.rows[position] for position in _order(len(program.rows), seed)]
    model.linear_constraints.add(
        lin_expr=[[columns[row.columns].tolist(), list(row.coefficients)] for row in rows],
        senses="L" * len(rows),
        rhs=[row.high for row in rows],
    )


def _set_parameters(model: cplex.Cplex, seed: int, limits: Limits) -> None:
    """Sets the seed, the limits, one thread and a gap of 0, and turns off CPLEX's own cuts."""
    parameters = model.parameters
    for kind in _CUT_KINDS:
        getattr(parameters.mip.cuts, kind).set(-1)
    parameters.threads.set(1)
    # The default of 0.01% is less than one unit of profit on the paper's instances. With heavier
    # items it would call solves optimal that are not.
    parameters.mip.tolerances.mipgap.set(0)
    if seed:
        parameters.randomseed.set(seed)
    if limits.nodes is not None:
        parameters.mip.limits.nodes.set(limits.nodes)
    if limits.seconds is not None:
        parameters.clocktype.set(parameters.clocktype.values.CPU)
        parameters.timelimit.set(limits.seconds)


def _tighten_tolerances(model: cplex.Cplex, problem: Knapsacks) -> None:
    """Tightens CPLEX's tolerances where items are so heavy that a knapsack could be overfilled."""
    if sum(problem.weights) <= HEAVY_ITEMS:
        return
    model.parameters.mip.tolerances.integrality.set(0)
    model.parameters.simplex.tolerances.feasibility.set(1e-9)


def _is_feasible(program: Program, packed: Indices) -> bool:
    return all(np.dot(row.coefficients, packed[row.columns]) <= row.high for row in program.rows)


def _outcome(
    model: cplex.Cplex, callback: BestCovers, program: Program, columns: Indices
) -> Outcome:
    """The `Outcome` of a finished CPLEX solve. Raises for an odd status or an infeasible
    solution."""
    solution = model.solution
    status = solution.status[solution.get_status()]
    if status in _INTERRUPTED:  # CPLEX catches Ctrl-C, and returns a short tree
        raise KeyboardInterrupt
    if status not in _STATUSES:
        raise BranchtuneError(f"CPLEX stopped with the status {solution.get_status_string()!r}")
    objective = None
    if solution.is_primal_feasible():
        packed = np.array(solution.get_values()).round().astype(int)[columns]
        if not _is_feasible(program, packed):
            raise BranchtuneError("CPLEX's solution overfills a knapsack; use lighter items")
        objective = float(np.dot(program.objective, packed))
    bound = solution.MIP.get_best_objective()
    if abs(bound) >= cplex.infinity:
        bound = None
    return Outcome(
        _STATUSES[status],
        # CPLEX counts no node where the root ends the solve, and SCIP counts one.
        nodes=max(solution.progress.get_num_nodes_processed(), 1),
        lp_iterations=solution.progress.get_num_iterations(),
        objective=objective,
        bound=bound,
        sense=-1,
        gap=Point(0, objective, bound).scips_gap,
        cuts=callback.cuts,
        cut_decisions=callback.decisions,
    )
