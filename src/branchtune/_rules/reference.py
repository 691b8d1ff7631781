"""Finds the optimal solution against which a user's cuts are checked."""

from pyscipopt import Model

from branchtune._common.processes import Send, run_in_child
from branchtune._models import Problem
from branchtune._rules.optimum import Reference, original_variables
from branchtune._rules.scorer import Observer, Scorer
from branchtune._rules.setup import Setup
from branchtune._rules.solve import Limits, solve, untouched_scip

LEAST_SECONDS, SECONDS_WITHOUT_A_LIMIT = 10, 60


def search_seconds(time_limit: float | None) -> float:
    """The CPU time allowed for finding a reference optimum, given the time limit of one solve."""
    return SECONDS_WITHOUT_A_LIMIT if time_limit is None else max(time_limit, LEAST_SECONDS)


class _Reader(Observer):
    """Takes the best solution from a solve when it ends."""

    values: list[float] | None = None

    def ended(self, model: Model) -> None:
        """Keeps the values of the solve's best solution."""
        if (best := model.getBestSol()) is not None:
            self.values = [model.getSolVal(best, v) for v in original_variables(model)]


def find_reference(instance: str, problem: Problem, setup: Setup, seconds: float) -> Reference:
    """Searches up to `seconds` for an instance's optimal solution, with SCIP's defaults.

    It runs in a child process, so that no later solve is affected. Of the set-up, only the
    `reading/` parameters are used.
    """
    reading = {n: v for n, v in setup.scip.parameters.items() if n.startswith("reading/")}

    def search(send: Send) -> None:
        reader, defaults = _Reader(), untouched_scip().with_parameters(reading)
        scorer = Scorer(reader, is_alone=True)
        try:
            outcome = solve(problem, defaults, limits=Limits(seconds=seconds), scorer=scorer)
        except Exception:  # a fault of the model itself shows in the solves that follow
            return
        if outcome.status == "optimal":
            send(reader.values)

    messages = run_in_child(search).messages
    return Reference(instance, messages[0] if messages else None)
