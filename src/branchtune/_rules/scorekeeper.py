"""The scores of one solve: calls to the user's own, and a record of what all of them did."""

import math
import random
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from functools import cache, partial
from typing import Any

from pyscipopt import Model

from branchtune._common.errors import BranchtuneError
from branchtune._common.processes import deadline
from branchtune._models.user_code import GivenFunction, UserFunction
from branchtune._sharing import Chooser
from branchtune._sharing.chooser import RESOLUTION, rounded

Score = Callable[[Model, Any], Any]
GRACE_SECONDS = 10
"""The time that a call gets beyond the solve's time limit, as a first one may load a library."""


def own_scores(names: Iterable[str]) -> list[str]:
    """The names that stand for a function of the user's."""
    return sorted({name for name in names if ".py:" in name})


class Scorekeeper:
    """Serves one solve. A time limit may be given only in a child process, which it can end."""

    def __init__(
        self, time_limit: float | None = None, functions: Mapping[str, GivenFunction] | None = None
    ) -> None:
        self._ends_at = time_limit and time.monotonic() + time_limit
        self._functions = functions or {}
        self.is_watching = False
        """Whether scores are noted, those that SCIP's own cut selector gets included."""
        self.is_timed, self.seconds = False, 0.0
        self.calls, self.checksum = Counter[str](), 0
        self.seen: set[str] = set()
        """Facts such as `asked efficacy`, `varied efficacy` and `incumbent`."""

    def own(self, chooser: Chooser, decision: str) -> dict[str, Score]:
        """The user's scores that have weight.

        One may dive or keep a memory, so settings share a solve only if they call the same ones.
        """
        names = own_scores(chooser.names[decision])
        return self.functions([name for name in names if chooser.uses(decision, [name])])

    def functions(self, names: Iterable[str]) -> dict[str, Score]:
        sources = {n: self._functions.get(n) or UserFunction.parse(n) for n in own_scores(names)}
        return {n: partial(self._ask, n, source, source.load()) for n, source in sources.items()}

    def timed(self, callback: Callable[..., Any], *arguments: Any) -> Any:
        """Runs a plugin's callback, and adds its CPU time to `seconds`."""
        began = time.process_time()
        result = callback(*arguments)
        self.seconds += time.process_time() - began
        return result

    def note(self, scores: Mapping[str, Sequence[float]]) -> None:
        for name, values in scores.items():
            if f"varied {name}" not in self.seen and self.is_watching:
                self.seen.add(f"asked {name}")
                if len(set(rounded([min(values), max(values)]))) > 1:
                    self.seen.add(f"varied {name}")

    def _ask(
        self, name: str, source: Any, function: Score, model: Model, given: Any
    ) -> list[float]:
        left = self._ends_at and max(self._ends_at - time.monotonic(), 0) + GRACE_SECONDS
        label = str(source)
        with (
            deadline(left, f"{label} had not returned {GRACE_SECONDS} s after the time limit"),
            source.running(),
        ):
            answer = function(model, list(given))
            is_ordered = isinstance(answer, Iterable) and not isinstance(answer, Mapping | Set)
            scores = list(answer) if is_ordered else []
        try:
            is_valid = len(scores) == len(given) and all(map(math.isfinite, scores))
        except (TypeError, OverflowError):
            is_valid = False
        if not is_valid:
            raise BranchtuneError(
                f"{label} should return one finite number for each of its {len(given)} "
                f"candidates, in their order, not {scores or answer!r:.60}"
            )
        values = list(map(float, scores))
        if math.isinf((largest := max(map(abs, values))) * RESOLUTION):
            raise BranchtuneError(f"{label} returned {largest:g}, which is too large for a score")
        self.calls[name] += 1
        self.checksum = hash((self.checksum, rounded(values)))
        return values


def tie_order(model: Model) -> Callable[[int], float]:
    """A key for each candidate's number, which reorders ties wherever SCIP permutes the model."""
    seed = model.getParam("randomization/permutationseed")
    return cache(lambda number: random.Random(f"{seed} {number}").random()) if seed else float
