"""Users' own scores, such as `my_scores.py:sparsity`, for any of the three decisions."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from pyscipopt import Model

from branchtune._common.errors import BranchtuneError
from branchtune._models.user_code import UserFunction, load

_CHECKED_CALLS = 3
"""So many of each solve are made twice, to see that the function is deterministic."""
_CHECK_EVERY = 10
"""Later calls are checked too, as a random tie-break may matter only deep in the tree."""


def own_scores(names: Iterable[str]) -> list[str]:
    """The names that stand for a function of the user's."""
    return sorted({name for name in names if ".py:" in name})


class OwnScore:
    """Calls the function and checks its answers. One object serves one solve."""

    def __init__(self, name: str) -> None:
        self._builder, self._calls = UserFunction.parse(name), 0

    def __call__(self, model: Model, candidates: Sequence[Any]) -> list[float]:
        scores, self._calls = self._ask(model, candidates), self._calls + 1
        is_checked = self._calls <= _CHECKED_CALLS or self._calls % _CHECK_EVERY == 0
        if is_checked and scores != self._ask(model, candidates):
            raise BranchtuneError(
                f"{self._builder} gave the same candidates other scores when asked again; solves "
                "can be shared only if it is deterministic"
            )
        return scores

    def _ask(self, model: Model, candidates: Sequence[Any]) -> list[float]:
        function = load(self._builder)
        with self._builder.running():
            answer = function(model, list(candidates))
            scores = list(answer) if isinstance(answer, Iterable) else []
        try:
            if len(scores) == len(candidates) and all(map(math.isfinite, scores)):
                return list(map(float, scores))
        except TypeError:
            pass
        raise BranchtuneError(
            f"{self._builder} should return one finite number for each of its "
            f"{len(candidates)} candidates, not {scores or answer!r:.60}"
        )
