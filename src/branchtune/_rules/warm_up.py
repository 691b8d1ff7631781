"""Does the one-time work of a user's functions before any solve is timed.

A function may load a model, or import a library, on its first call. Each solve in a child process
would then pay for that again. So a short trial in a child looks for a call that is far slower than
the others. If there is one, this process does that work, in a way that a second trial has shown to
save the time and to leave the function's answers as they were.
"""

import gc
import importlib
import sys
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, partial
from itertools import islice
from statistics import median_low
from typing import Any, NamedTuple

from branchtune._common.clock import queued_seconds
from branchtune._common.errors import BranchtuneError
from branchtune._common.processes import call_in_children
from branchtune._models import Problem
from branchtune._rules.scorer import Function, Scorer
from branchtune._rules.setup import Setup
from branchtune._rules.solve import Limits, solve
from branchtune._sharing import Chooser, Setting

NOTABLE_SECONDS = 0.03
"""Less one-time work than this is left in the solves."""
CALLS, NODES, SECONDS = 20, 20, 10.0
"""A trial ends once it has seen so many calls of each function, or at these limits."""
MOST_PROBLEMS = 5
"""The number of problems that are tried for one on which the functions are called."""
_tried: dict[int, object] = {}
"""The code of each function that has had its trial, by its id."""
_CACHED = type(cache(int))


class _Trial(NamedTuple):
    """What a short solve has shown of the one-time work in the user's functions."""

    answers: list[Hashable]
    excess: float
    """The seconds by which the slowest calls took longer than the usual ones."""
    modules: list[str]
    """The modules that were imported."""
    loaders: list[tuple[str, str]]
    """The cached functions that were called, each with the rule in whose file it stands."""


def warm_up(
    setup: Setup, problems: Iterable[Problem], limits: Limits, setting: Setting | None = None
) -> None:
    """Runs the one-time work of the user's functions, such as imports, before solves are timed.

    Short trial solves on `problems` decide whether that is useful and safe. `setting` has the
    weights, where they are not the set-up's.
    """
    setting = setting or setup.setting()
    functions = setup.functions(setting)
    codes = [_code_of(function.load()) for function in functions.values()]
    if all(id(code) in _tried for code in codes):
        return
    _tried.update({id(code): code for code in codes})
    short = Limits(min(limits.nodes or NODES, NODES), min(limits.seconds or SECONDS, SECONDS))
    run = partial(_run_trial, setup, setting, short)
    problems = iter(problems)
    for problem in islice(problems, MOST_PROBLEMS):
        cold = _in_child(partial(run, problem))
        if cold is None or cold.answers:
            break
    if cold is None or cold.excess < NOTABLE_SECONDS:
        return
    # A trial on another problem shows whether the functions remember anything of it.
    ways = partial(_import_and_load, functions, cold), partial(run, next(problems, problem))
    for prepare in ways:
        warm = _in_child(partial(_run_after, prepare, partial(run, problem)))
        if warm and _is_faster_and_the_same(warm, cold):
            prepare()
            return


def _code_of(function: Callable[..., Any]) -> object:
    """A function's code object, which is the same for all lambdas made from one expression."""
    function = function.func if isinstance(function, partial) else function
    return getattr(function, "__code__", type(function))


def _in_child(run: Callable[[], _Trial | None]) -> _Trial | None:
    """Runs a trial solve in a child process, and returns its findings, or None if it fails.

    The solves that follow will report the failure.
    """

    def without_collection() -> _Trial | None:
        gc.disable()  # a pause for the collector would look like one-time work
        return run()

    with suppress(Exception):
        return call_in_children([without_collection], 1)[0]
    return None


def _run_after(prepare: Callable[[], object], run: Callable[[], _Trial]) -> _Trial | None:
    """Calls `prepare` in this process, and then runs the trial solve in a child."""
    prepare()
    return _in_child(run)  # as a real solve is, since a GPU or a thread may not survive a fork


def _is_faster_and_the_same(warm: _Trial, cold: _Trial) -> bool:
    """Whether the warmed-up trial gave the cold one's answers, without most of its one-time
    work."""
    pairs = list(zip(warm.answers, cold.answers, strict=False))  # the clock may have ended one
    is_the_same = bool(pairs) and all(ours == theirs for ours, theirs in pairs)
    return is_the_same and warm.excess < max(cold.excess / 5, NOTABLE_SECONDS / 2)


def _import_and_load(functions: Mapping[str, Function], trial: _Trial) -> None:
    """Imports what a trial imported, and calls the cached functions that need no argument."""
    for name, function in functions.items():
        with function.running():
            for module in trial.modules:
                with suppress(ImportError):  # one that another module has made up
                    importlib.import_module(module)
            loaders = [loader for rule, loader in trial.loaders if rule == name]
            for loader in loaders:
                with suppress(TypeError):
                    function.load().__globals__[loader]()


class _SeenEnough(BranchtuneError):
    pass


class _TrialScorer(Scorer):
    """Times each call of the user's functions, and ends the solve after a few of each."""

    def __init__(self, names: Iterable[str]) -> None:
        super().__init__()
        self.answers: list[Hashable] = []
        self.seconds: dict[str, list[float]] = {name: [] for name in names}

    @contextmanager
    def calling(self, name: str) -> Iterator[Callable[..., Any]]:
        """Yields one of the user's functions, and times the block that calls it."""
        if all(len(seconds) >= CALLS for seconds in self.seconds.values()):
            raise _SeenEnough
        began = time.monotonic() - queued_seconds()
        with super().calling(name) as function:
            yield function
        self.seconds.setdefault(name, []).append(time.monotonic() - queued_seconds() - began)

    def count_call(self, name: str, answer: Hashable) -> None:
        """Keeps what a function has answered."""
        self.answers.append(answer)

    def excess(self) -> float:
        """The seconds by which each function's slowest call exceeded its median, summed."""
        called = [seconds for seconds in self.seconds.values() if seconds]
        return sum(max(each) - (median_low(each) if len(each) > 1 else 0) for each in called)


def _run_trial(setup: Setup, setting: Setting, limits: Limits, problem: Problem) -> _Trial:
    """Makes a short solve, and notes the slow calls, the imports and the filled caches."""
    functions, imported = setup.functions(setting), set(sys.modules)
    scorer = _TrialScorer(functions)
    chooser = None if setup.choose else Chooser(setting)
    with suppress(_SeenEnough):
        solve(problem, setup, limits=limits, chooser=chooser, scorer=scorer)
    modules = [module for module in sys.modules if module not in imported]
    loaders = [
        (name, loader)
        for name, function in functions.items()
        for loader in _filled_caches(function.load())
    ]
    answers = scorer.answers or [len(each) for each in scorer.seconds.values() if each]
    return _Trial(list(answers), scorer.excess(), modules, loaders)


def _filled_caches(function: Callable[..., Any]) -> list[str]:
    """The names of the cached functions in a function's module that hold a result."""
    neighbours = getattr(function, "__globals__", {})
    cached = {name: each for name, each in neighbours.items() if isinstance(each, _CACHED)}
    return [name for name, each in cached.items() if each.cache_info().currsize]
