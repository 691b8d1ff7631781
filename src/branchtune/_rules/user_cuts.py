"""A kind of cut that is a function of the user's."""

import math
from ctypes import c_size_t
from numbers import Real
from typing import Any

import numpy as np
from pyscipopt import Model, Variable
from pyscipopt.scip import Row

from branchtune._common.errors import BranchtuneError
from branchtune._common.numbers import count
from branchtune._rules.cut_check import CutCheck
from branchtune._rules.cuts import MIN_VIOLATION, Separator
from branchtune._rules.lp import Cut, floats
from branchtune._rules.scorer import Scorer, in_order
from branchtune._rules.setup import Cuts
from branchtune._scip.arrays import addresses_of, read

MAX_KEPT_NONZEROS = 200_000
SMALLEST_SCALE, LARGEST_SCALE = 1e-3, 1e5
"""A cut whose largest coefficient is outside this range is scaled into it."""


class UserCuts(Separator):
    """Offers the violated cuts that the function returns, each once and in their order."""

    def __init__(self, cuts: Cuts, scorer: Scorer) -> None:
        super().__init__(cuts.waves, cuts.scope == "local", bool(cuts.beside_scips))
        self._function, self._scorer = str(cuts.separated), scorer
        self.label = str(cuts.function(self._function))
        self.check: CutCheck | None = None

    def sepainitsol(self) -> None:
        """Forgets the rows of an earlier run, as a solve or a restart begins."""
        self._addresses: set[int] = set()
        self._forget_rows()

    def candidates(self) -> list[Row]:
        """The violated ones of the user's cuts. An exception in their code ends the solve."""
        try:
            return self._violated_rows()
        except Exception as error:
            self._scorer.fail(self.model, error)
            return []

    def _violated_rows(self) -> list[Row]:
        """Calls the user's function, and returns the rows of its violated cuts."""
        if self._nonzeros > MAX_KEPT_NONZEROS:
            self._forget_rows()
        with self._scorer.calling(self._function) as function:
            answer = function(self.model)
            cuts = answer if isinstance(answer, list | Cut) else in_order(answer)
        if not isinstance(cuts, list):
            what = "one Cut" if isinstance(cuts, Cut) else f"{cuts!r:.60}"
            raise self._error(f"{what} in place of a list of cuts, which may be empty")
        if not cuts:  # as at most nodes, which this must not slow down
            self._scorer.calls[self._function] += 1
            return []
        self._new: list[tuple[Cut, Row]] = []
        rows = dict.fromkeys(map(self._violated_row, cuts))
        self._offer = [row for row in rows if row is not None]
        contents = [_content(cut) for cut, _ in self._new]
        self._scorer.count_call(self._function, (len(self._offer), *contents))
        if self.check and self._new:
            with self._scorer.clock.paused():
                fault = self.check.fault_in(self._new)
            if fault:
                raise fault
        return self._offer

    def chosen(self, position: int) -> None:
        """Keeps a chosen cut for the whole tree, if it holds there."""
        self.keep_if_global(self._offer[position])

    def _forget_rows(self) -> None:
        """Releases the rows that were kept for cuts which may come again."""
        self.release_rows()
        self._known: dict[tuple[Any, ...], Row] = {}
        """The row of each cut so far, as many are offered at node after node."""
        self._nonzeros = 0

    def _violated_row(self, given: Any) -> Row | None:
        """SCIP's row for one of the user's cuts, or None if it is not violated."""
        cut, addresses = self._read(given)
        coefficients = np.asarray(cut.coefficients)
        # SCIP makes a local row global at the root, so each node gets one of its own.
        node = self.model.getNTotalNodes() if cut.local else None
        key = (addresses, coefficients.tobytes(), cut.high, node)
        if (row := self._known.get(key)) is not None:
            violation = self.model.getRowLPActivity(row) - cut.high
            return row if violation > MIN_VIOLATION * min(row.getNorm(), 1) else None

        self._validate(cut, addresses)
        violation = coefficients @ floats(Variable.getLPSol, cut.variables) - cut.high
        if violation <= MIN_VIOLATION * min(math.sqrt(coefficients @ coefficients) or 1, 1):
            return None
        row = self._new_row_of(cut)
        self._new.append((cut._replace(local=cut.local or self.local), row))
        if not row.getNNonz():  # without a variable, a cut has no score
            return None
        self._known[key] = row
        return row

    def _new_row_of(self, cut: Cut) -> Row:
        """Creates a cut's row, in a form that SCIP will pass to the cut selector."""
        self._nonzeros += len(cut.variables) + 1
        parts = (cut.variables, np.asarray(cut.coefficients).tolist(), cut.high, cut.local)
        row = self.new_row(*parts)
        if row.getNNonz() == 1 and not self.is_beside_scips:
            # SCIP would apply it as a bound, and not ask the selector, unless it may still grow.
            return self.new_row(*parts, modifiable=True)
        return row

    def _read(self, given: Any) -> tuple[Cut, tuple[int, ...]]:
        """Checks the types and shapes of a user's cut, and returns it scaled, with its variables'
        addresses."""
        if not isinstance(given, Cut):
            raise self._error(f"{given!r:.60} in place of a branchtune.scores.Cut")
        variables = in_order(given.variables)
        # PySCIPOpt would take any object for a variable, and crash.
        if not (isinstance(variables, list) and set(map(type, variables)) <= {Variable}):
            what = f"variables are no list of PySCIPOpt's variables: {given.variables!r:.60}"
            raise self._error(f"a cut whose {what}")
        addresses = tuple(map(Variable.ptr, variables))
        try:
            coefficients = np.asarray(given.coefficients).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            what = f"coefficients are no list of numbers: {given.coefficients!r:.60}"
            raise self._error(f"a cut whose {what}") from None
        if coefficients.shape != (len(variables),):
            shape = f"coefficients of the shape {coefficients.shape}"
            raise self._error(f"a cut with {count(len(variables), 'variable')}, and {shape}")
        if not isinstance(given.high, Real):
            raise self._error(f"a cut whose `high` is {given.high!r:.60}, and no number")
        if not isinstance(given.local, bool | np.bool_):
            raise self._error(f"a cut whose `local` is {given.local!r:.60}, and not True or False")
        cut = Cut(variables, coefficients, float(given.high), bool(given.local))
        return _scaled(cut, self.model.infinity()), addresses

    def _validate(self, cut: Cut, addresses: tuple[int, ...]) -> None:
        """Raises for a cut with an infinite or NaN number, or with a variable of another model."""
        if not (largest := np.abs(cut.coefficients).max(initial=0)) < self.model.infinity():
            raise self._error(f"a cut with a coefficient of size {largest:g}")
        if not cut.high > -self.model.infinity():
            raise self._error(f"a cut whose `high` is {cut.high:g}")
        if not self._addresses.issuperset(addresses):
            self._addresses = _addresses_of_variables(self.model)
        if not self._addresses.issuperset(addresses):
            raise self._error(
                "a cut with a variable of another model. Each solve has a new model, so keep "
                "variables in `model.data`, and not in a global"
            )

    def _error(self, what: str) -> BranchtuneError:
        return BranchtuneError(f"{self.label} returned {what}")


def _scaled(cut: Cut, infinity: float) -> Cut:
    """The same inequality, with coefficients that suit SCIP's absolute tolerances."""
    largest = float(np.abs(cut.coefficients).max(initial=0))
    if SMALLEST_SCALE <= largest <= LARGEST_SCALE or not 0 < largest < infinity:
        return cut
    wanted = 1000 if largest > LARGEST_SCALE else 1
    factor = 2.0 ** round(math.log2(wanted / largest))  # which rounds nothing
    return cut._replace(coefficients=factor * np.asarray(cut.coefficients), high=factor * cut.high)


def _content(cut: Cut) -> int:
    """A hash of a cut that is the same when the solve is repeated."""
    indices = tuple(map(Variable.getIndex, cut.variables))
    return hash((indices, np.asarray(cut.coefficients).tobytes(), cut.high, cut.local))


def _addresses_of_variables(model: Model) -> set[int]:
    """The addresses of all original and transformed variables, and of their negations."""
    addresses = np.concatenate([addresses_of(w, model) for w in ("OrigVars", "Vars", "FixedVars")])
    negations = read("SCIPvarGetNegatedVar", c_size_t, addresses)
    return {*addresses.tolist(), *negations.tolist()} - {0}
