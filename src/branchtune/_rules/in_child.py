"""Runs solves in child processes, where a crash ends only the solve and becomes its row."""

from collections.abc import Callable, Iterable
from contextlib import closing
from functools import partial
from typing import Generic, NamedTuple, TypeVar

from branchtune._common.errors import BranchtuneError
from branchtune._common.processes import ChildError, Ending, Send, as_picklable, run_in_children
from branchtune._models import Problem
from branchtune._rules.optimum import Reference
from branchtune._rules.outcome import CRASHED, Outcome, Point
from branchtune._rules.scorer import Scorer
from branchtune._rules.setup import Setup
from branchtune._rules.solve import solve
from branchtune._rules.stopwatch import Limits, stopped
from branchtune._scip.run import ScipError

T = TypeVar("T")


class Solved(NamedTuple, Generic[T]):
    """A solve's row, and what else its caller wants to know of it."""

    outcome: Outcome
    details: T | None = None
    """None if the solve crashed or was killed at its limit."""


def solve_in_children(solves: Iterable[Callable[[Send], Solved[T]]], cores: int) -> list[Solved[T]]:
    """Runs each solve in a forked process, `cores` at a time, and returns the results in order.

    A crash becomes an outcome with the status `crashed`. Any other exception is raised here.

    A function that hands its argument on to `solve` may be killed at its time limit.
    """
    works = (partial(_solve_and_send, each) for each in solves)
    with closing(run_in_children(works, cores)) as endings:
        solved: dict[int, Solved[T]] = {position: _solved(ending) for position, ending in endings}
    return [solved[position] for position in sorted(solved)]


def _solve_and_send(solve_here: Callable[[Send], Solved[T]], send: Send) -> None:
    """Runs a solve in the child process, and sends its result or its exception to the parent."""
    try:
        send(solve_here(send))
    except ScipError:
        send(Solved(Outcome(CRASHED)))
    except Exception as error:
        send(as_picklable(error))


def _solved(ending: Ending) -> Solved[T]:
    """The result of a child's solve, from its messages and exit, also if it crashed or was killed.

    An exception that the child sent is raised.
    """
    if ending.failure:
        raise ChildError(ending.failure)
    spent = ending.cpu_seconds
    last = ending.messages[-1] if ending.messages else None
    if isinstance(last, Exception):
        raise last
    is_whole = isinstance(last, Solved)
    if ending.crashed or last is None or (is_whole and last.outcome.status == CRASHED):
        return Solved(Outcome(CRASHED, spent, spent))
    if is_whole:
        # Processes that the user's code left running are not in `spent`.
        outcome = last.outcome._replace(cpu_seconds=max(spent, last.outcome.cpu_seconds))
        return Solved(outcome, last.details)
    start, limits = ending.messages[0]
    course = [point for point in ending.messages if isinstance(point, Point)]
    outcome = stopped(start, course, limits, limits.most_seconds)
    return Solved(outcome._replace(cpu_seconds=max(spent, outcome.seconds + start.build_seconds)))


def timed_solve(
    problem: Problem,
    setup: Setup,
    seed: int = 0,
    limits: Limits = Limits(),  # noqa: B008, as it is frozen
    *,
    keep_order: bool = False,
    reference: Callable[[], Reference] | None = None,
) -> Outcome:
    """Solves in a child process that is killed if it overruns its limit, and profiles the solve.

    Raises `ChildError` where the solve failed through no fault of SCIP's.
    """

    def solve_here(send: Send) -> Solved[None]:
        scorer = Scorer(is_alone=True)
        call = partial(solve, problem, setup, seed, limits, keep_order=keep_order)
        return Solved(call(scorer=scorer, send=send, reference=reference))

    for function in setup.own_functions():
        function.load()  # once, and not in the process of each solve
    try:
        [solved] = solve_in_children([solve_here], 1)
    except BranchtuneError as error:
        raise ChildError(str(error)) from None
    except Exception as error:
        raise ChildError(repr(error)) from error
    return solved.outcome
