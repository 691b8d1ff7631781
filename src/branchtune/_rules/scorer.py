"""The scores of one solve: calls to the user's own, and a record of what the rules did."""

import inspect
import math
import random
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, partial
from typing import Any

import numpy as np
from pyscipopt import Model

from branchtune._common.clock import Clock, times_blocked
from branchtune._common.errors import BranchtuneError
from branchtune._common.processes import deadline, interruption
from branchtune._models.user_code import GivenFunction, UserFunction
from branchtune._rules.optimum import Optimum
from branchtune._sharing import Chooser
from branchtune._sharing.chooser import RESOLUTION, rounded

Score = Callable[[Model, Any], Any]
Scores = Mapping[str, Sequence[float]]
"""Each score of each candidate, by the score's name."""
Function = UserFunction | GivenFunction
_LEAST_WAIT = 2e-5
"""The seconds below which a call has not waited, but only the clocks differ."""
GRACE_SECONDS = 10
"""The time that a call gets beyond the solve's time limit, as a first one may load a library."""


def is_function(name: str) -> bool:
    """Whether a name stands for a user's function: one in a file, or one handed over."""
    return ".py:" in name or name.startswith("<")


def own_scores(names: Iterable[str]) -> list[str]:
    """The names that stand for a function of the user's."""
    return sorted(set(filter(is_function, names)))


class Observer:
    """Looks on at a solve, and leaves its tree as it is."""

    follows_nodes = False
    """Whether it may want choices of nodes, whose scores then have to be kept."""
    needs_optimum = False
    """Whether it reads the instance's optimal solution."""

    def watch(self, model: Model, scorer: "Scorer") -> None:
        """Is called with the configured model just before the solve."""

    def wants(self, decision: str) -> bool:
        """Whether `offered` and `chosen` should be called for the decision about to be made."""
        return False

    def offered(self, model: Model, decision: str, candidates: Sequence[Any]) -> None:
        """Is called with a decision's candidates before the rule scores them."""

    def chosen(self, scores: Scores, winners: Sequence[int]) -> None:
        """Is called with the rule's scores, and the positions of the candidates that it took."""

    def ended(self, model: Model) -> None:
        """Is called with the model after the solve."""


class Scorer:
    """Calls the user's functions in one solve, and keeps its clock and its counts of decisions.

    `is_alone` says that the solve has a child process to itself.
    """

    def __init__(self, observer: Observer | None = None, is_alone: bool = False) -> None:
        self.observer = observer or Observer()
        self.is_observed = observer is not None
        self.clock = Clock(is_alone)
        self.time_limit: float | None = None
        self.optimum: Optimum | None = None
        self.is_timed = False
        """Whether the solve notes the course of its bounds, even without a time limit."""
        self.is_watching = False
        """Whether scores are noted, those that SCIP's own cut selector gets included."""
        self.rule_seconds: float | None = None
        """The CPU time of our plugins, which is measured only if this starts as a number."""
        self.on_nodes: Callable[[int], None] | None = None
        """Gets the size of the tree as it grows."""
        self.waiting_seconds = 0.0
        self.has_solved_lps = False
        """Whether a user's score has solved LPs, as strong branching does."""
        self.decisions, self.calls = Counter[str](), Counter[str]()
        self.dives = 0
        self.checksum = 0
        self.seen: set[str] = set()
        """Facts such as `asked efficacy`, `varied efficacy` and `incumbent`."""
        self._failures: list[Exception] | None = None
        self._staying: str | None = None
        self._loaded: dict[str, tuple[Function, Callable[..., Any]]] = {}

    def load(self, functions: Mapping[str, Function], arguments: Mapping[str, Any]) -> None:
        """Loads the user's functions, and gives each the keyword arguments that it names."""
        for name, source in functions.items():
            function = source.load()
            if arguments:
                taken = inspect.signature(function).parameters.keys() & arguments.keys()
                function = partial(function, **{key: arguments[key] for key in taken})
            self._loaded[name] = source, function

    def own(self, chooser: Chooser, decision: str) -> dict[str, Score]:
        """The user's score functions that have weight in a decision, by name.

        One may dive or keep a memory, so settings share a solve only if they call the same ones.
        """
        names = own_scores(chooser.names[decision])
        used = [name for name in names if chooser.uses(decision, [name])]
        return {name: partial(self._ask, decision, name) for name in used}

    def decides(self, decision: str) -> bool:
        """Counts a decision, and returns whether the observer wants to hear of it."""
        self.decisions[decision] += 1
        return self.observer.wants(decision)

    def timed(self, callback: Callable[..., Any], *arguments: Any) -> Any:
        """Runs a plugin's callback, and adds its CPU time to `rule_seconds`."""
        began = self.clock.seconds()
        result = callback(*arguments)
        self.rule_seconds = (self.rule_seconds or 0) + max(self.clock.seconds() - began, 0)
        return result

    def note(self, scores: Scores) -> None:
        """Records in `seen` which scores were computed, and which differed between candidates."""
        if not self.is_watching:
            return
        for name, values in scores.items():
            if f"varied {name}" in self.seen:
                continue
            self.seen.add(f"asked {name}")
            lowest, highest = rounded([min(values), max(values)])
            if lowest != highest:
                self.seen.add(f"varied {name}")

    @contextmanager
    def calling(self, name: str) -> Iterator[Callable[..., Any]]:
        """Yields a user's function. The block is ended if it hangs, and its waits are counted."""
        source, function = self._loaded[name]
        blocked = times_blocked()
        idle = time.monotonic() - time.thread_time()
        with self._deadline_for(source):
            if name != self._staying:
                with source.running():
                    yield function
            else:
                try:
                    yield function
                except (Exception, SystemExit):
                    with source.running():  # which words the error
                        raise
        idle = time.monotonic() - time.thread_time() - idle
        if idle > _LEAST_WAIT and times_blocked() > blocked:  # or else the machine was only busy
            self.waiting_seconds += idle

    def _deadline_for(self, source: Function) -> AbstractContextManager[None]:
        """A context that ends a user's function which runs far past the time limit."""
        if not self.time_limit:
            return nullcontext()
        patience = max(self.time_limit - self.clock.seconds(), 0) + GRACE_SECONDS
        overdue = f"{source} had not returned {GRACE_SECONDS} s after the time limit"
        return (deadline if self.clock.is_alone else interruption)(patience, overdue)

    @contextmanager
    def staying_with(self, name: str) -> Iterator[None]:
        """Enters the environment of the user's function `name` once for a block, not for each
        call."""
        source, _ = self._loaded[name]
        with source.staying() as is_staying:
            self._staying = name if is_staying else None
            try:
                yield
            finally:
                self._staying = None

    @contextmanager
    def raising_afterwards(self) -> Iterator[None]:
        """Holds back the errors passed to `fail` during a solve, and raises the first one after it.

        An error that passed through SCIP would make it print a page.
        """
        self._failures = []
        yield
        if self._failures:
            raise self._failures[0]

    @property
    def has_failed(self) -> bool:
        """Whether the user's code has raised an error, so that the solve is only winding down."""
        return bool(self._failures)

    def fail(self, model: Model, error: Exception) -> None:
        """Ends the solve for an error of the user's code."""
        if self._failures is None:  # the user runs the solve
            raise error
        self._failures.append(error)
        model.interruptSolve()

    def _ask(self, decision: str, name: str, model: Model, candidates: Any) -> list[float]:
        """A user's scores of some candidates. If the function raises, the solve is ended."""
        try:
            if not self.has_failed:
                return self._scores_of(decision, name, model, candidates)
        except Exception as error:
            self.fail(model, error)
        return [0.0] * len(candidates)

    def _scores_of(self, decision: str, name: str, model: Model, candidates: Any) -> list[float]:
        """Calls a user's score, and checks what it returns."""
        lps = _lps_solved(model) if decision == "branching" else 0
        with self.calling(name) as function:
            answer = in_order(function(model, list(candidates)))
        if decision == "branching" and _lps_solved(model) > lps:
            self.has_solved_lps = True
        scores = checked_scores(str(self._loaded[name][0]), answer, len(candidates))
        self.count_call(name, rounded(scores))
        return scores

    def count_call(self, name: str, answer: Hashable) -> None:
        """Counts a call of a user's function, and adds its answer to the solve's checksum.

        The checksum shows whether a repeated solve got the same answers.
        """
        self.calls[name] += 1
        self.checksum = hash((self.checksum, answer))


def _lps_solved(model: Model) -> int:
    return int(model.getNLPs() + model.getNStrongbranchLPIterations())


def require_a_cut_score(function: Function) -> None:
    """Raises if a function given as a cut score takes only the model, as a separator does."""
    try:
        parameters = inspect.signature(function.load()).parameters.values()
    except ValueError:  # as for many compiled functions
        return
    needed = [each for each in parameters if each.default is each.empty]
    if len(needed) == 1 and needed[0].kind != needed[0].VAR_POSITIONAL:
        raise BranchtuneError(
            f"{function} needs only the model, and a score takes `(model, cuts)`. For a kind of "
            "cut, write `cuts: {candidates: ...}`"
        )


def in_order(answer: Any) -> Any:
    """Turns what a user's function returned into a list, if it is an ordered iterable.

    Anything else is returned as it is. A generator runs the user's code only now.
    """
    if getattr(answer, "shape", ())[1:] == (1,):  # a column, as a network returns it
        answer = np.ravel(answer)
    is_ordered = isinstance(answer, Iterable) and not isinstance(answer, Mapping | Set)
    return list(answer) if is_ordered else answer


def checked_scores(function: str, answer: Any, candidates: int) -> list[float]:
    """A user's scores as floats. Raises unless `answer` has a finite number for each candidate."""
    try:
        is_complete = isinstance(answer, list) and len(answer) == candidates
        is_valid = is_complete and all(map(math.isfinite, answer))
    except (TypeError, OverflowError):
        is_valid = False
    if not is_valid:
        raise BranchtuneError(
            f"{function} should return one finite number for each of its {candidates} "
            f"candidates, in their order, not {answer!r:.60}"
        )
    scores = list(map(float, answer))
    largest = max(map(abs, scores))
    if math.isinf(largest * RESOLUTION):
        raise BranchtuneError(f"{function} returned {largest:g}, which is too large for a score")
    return scores


def tie_order(model: Model) -> Callable[[int], float]:
    """A sort key on candidates' indices for breaking ties, random if SCIP permutes the model."""
    seed = model.getParam("randomization/permutationseed")
    return cache(lambda number: random.Random(f"{seed} {number}").random()) if seed else float
