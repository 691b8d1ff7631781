"""Cut scores, and the selectors that choose among cuts by them."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

from pydantic import Field
from pyscipopt import SCIP_RESULT, Expr, Model, Sepa, Variable
from pyscipopt.scip import Cutsel, Row

from branchtune._common.section import Section
from branchtune._rules.scorer import Scorer, Scores, tie_order
from branchtune._sharing import Chooser
from branchtune._sharing.chooser import Vector

READINGS: dict[str, dict[str, str]] = {
    "text": {"parallelism_formula": "cosine", "cutoff_formula": "quotient", "cut_ties": "first"},
    "published": {"parallelism_formula": "angle", "cutoff_formula": "product", "cut_ties": "last"},
}


def _as_written(key: str, description: str) -> Any:
    """A config field whose default is the paper's written formula, and is left out of dumps.

    Leaving it out lets stored solves keep their keys.
    """
    default = READINGS["text"][key]
    return Field(default, description=description, exclude_if=lambda value: value == default)


class Reading(Section):
    """The config keys that choose between versions of the paper's cut scores and tie-breaking."""

    parallelism_formula: Literal["cosine", "angle"] = _as_written(
        "parallelism_formula",
        "`angle` makes `parallelism` prefer the cut least parallel to the objective",
    )
    cutoff_formula: Literal["quotient", "product"] = _as_written(
        "cutoff_formula", "`product` makes `directed_cutoff` multiply where it divides"
    )
    cut_ties: Literal["first", "last"] = _as_written(
        "cut_ties", "whether the `first` or the `last` of equal cuts wins"
    )

    @property
    def departures(self) -> dict[str, str]:
        """The keys whose values differ from the paper's written formulas, with those values."""
        text = READINGS["text"]
        return {key: getattr(self, key) for key in text if getattr(self, key) != text[key]}


NAME = "branchtune"

MIN_VIOLATION = 1e-4

CutScore = Callable[[Model, Sequence[Row]], list[float]]


def _directed_cutoff(model: Model, rows: Sequence[Row]) -> list[float]:
    """Each cut's directed cutoff distance, or its efficacy while there is no incumbent."""
    incumbent = model.getBestSol()
    if incumbent is None:
        return [model.getCutEfficacy(row) for row in rows]
    return [model.getCutLPSolCutoffDistance(row, incumbent) for row in rows]


CUT_SCORES: dict[str, CutScore] = {
    "efficacy": lambda model, rows: [model.getCutEfficacy(row) for row in rows],
    "parallelism": lambda model, rows: [model.getRowObjParallelism(row) for row in rows],
    "directed_cutoff": _directed_cutoff,
    "integral_support": lambda model, rows: [
        model.getRowNumIntCols(row) / row.getNNonz() for row in rows
    ],
}


def _angle(model: Model, rows: Sequence[Row]) -> list[float]:
    """Each cut's angle to the objective, in radians."""
    return [math.acos(min(model.getRowObjParallelism(row), 1)) for row in rows]


class _CutoffProduct:
    """Directed cutoff as `(a.x - b) |y - x| |a.(y - x)|`, from SCIP's quotient, for one solve."""

    def __init__(self) -> None:
        self._found = -1

    def __call__(self, model: Model, rows: Sequence[Row]) -> list[float]:
        quotients = _directed_cutoff(model, rows)
        if (best := model.getBestSol()) is None:
            return quotients
        if self._found != model.getNBestSolsFound():  # reading a solution is slow
            self._found = model.getNBestSolsFound()
            self._variables = [column.getVar() for column in model.getLPColsData()]
            self._incumbent = [model.getSolVal(best, variable) for variable in self._variables]
        distance = math.dist(self._incumbent, list(map(Variable.getLPSol, self._variables)))
        return [
            (_violation(model, row) * distance) ** 2 / quotient
            for row, quotient in zip(rows, quotients, strict=True)
        ]


def _violation(model: Model, row: Row) -> float:
    activity = model.getRowLPActivity(row)
    return float(max(activity - row.getRhs(), row.getLhs() - activity))


def scores_under(reading: Reading) -> dict[str, CutScore]:
    """The built-in cut scores by name, with the formulas of one reading of the paper."""
    scores = dict(CUT_SCORES)
    if reading.parallelism_formula == "angle":
        scores["parallelism"] = _angle
    if reading.cutoff_formula == "product":
        scores["directed_cutoff"] = _CutoffProduct()
    return scores


class Separator(Sepa):
    """The base of our separators, which offer cuts in up to `waves` separation rounds a node."""

    def __init__(self, waves: int, local: bool, is_beside_scips: bool) -> None:
        self.local = local
        self.is_beside_scips = is_beside_scips
        """Whether SCIP treats its cuts like those of its own separators."""
        self.offered: dict[Row, int] = {}
        self._waves = waves
        self._node = self._waves_left = 0
        self._owned: list[Row] = []

    def candidates(self) -> list[Row]:
        """The violated cuts, made by `new_row`, in the order that breaks ties."""
        raise NotImplementedError

    def number(self, position: int) -> int:
        """The tie-breaking number of the cut at `position` in the latest `candidates()`."""
        return position

    def keep_globally(
        self, variables: Iterable[Variable], factors: Iterable[float], high: float
    ) -> None:
        """Adds the cut `factors . variables <= high` as a global constraint.

        SCIP would keep a row only in the subtree of its node.
        """
        flags: dict[str, Any] = dict.fromkeys(("separate", "enforce", "check", "propagate"), False)
        constraint = self.model.addCons(Expr() <= high, **flags)
        for variable, factor in zip(variables, factors, strict=True):
            self.model.addCoefLinear(constraint, variable, factor)

    def keep_if_global(self, row: Row) -> None:
        """Adds a selected row as a global constraint, unless it is local or made at the root."""
        if self.model.getDepth() > 0 and not (self.local or row.isLocal()):
            variables = [column.getVar() for column in row.getCols()]
            self.keep_globally(variables, row.getVals(), row.getRhs() - row.getConstant())

    def chosen(self, position: int) -> None:
        """Is called when the cut at `position` in the latest `candidates()` is selected for the
        LP."""

    def new_row(
        self,
        variables: Iterable[Variable],
        coefficients: Iterable[float],
        high: float,
        local: bool,
        modifiable: bool = False,
    ) -> Row:
        """The row `coefficients . variables <= high`, which lives until `release_rows`."""
        model = self.model
        row: Row = model.createEmptyRowSepa(
            self, NAME, None, high, local or self.local, modifiable, removable=self.is_beside_scips
        )
        self._owned.append(row)
        model.cacheRowExtensions(row)
        add = model.addVarToRow
        for variable, coefficient in zip(variables, coefficients, strict=True):
            add(row, variable, coefficient)
        model.flushRowExtensions(row)
        return row

    def release_rows(self) -> None:
        """Gives back to SCIP the rows that this separator has made."""
        self.offered = {}
        while self._owned:
            self.model.releaseRow(self._owned.pop())

    def sepaexitsol(self) -> None:
        """Releases the rows, as a solve or a run before a restart ends."""
        self._node = 0  # the model may be solved again
        self.release_rows()

    def sepaexeclp(self) -> dict[str, Any]:
        """Offers the violated cuts to the selector, for as many rounds as a node gets."""
        node = self.model.getNTotalNodes()
        if node != self._node:
            self._node, self._waves_left = node, self._waves
        rows = self.candidates() if self._waves_left else []
        if not rows:
            return {"result": SCIP_RESULT.DIDNOTFIND}
        self._waves_left -= 1
        self.offered = {row: position for position, row in enumerate(rows)}
        for row in rows:
            # An infeasible cut is left to the LP: only chosen cuts may shape the tree.
            self.model.addCut(row)
        return {"result": SCIP_RESULT.SEPARATED}


class Selector(Cutsel):
    """The base of our cut selectors, with their scores and the order that breaks ties."""

    def __init__(self, chooser: Chooser, scorer: Scorer, reading: Reading) -> None:
        self._chooser, self._scorer, self._reading = chooser, scorer, reading

    def cutselinitsol(self) -> None:
        """Sets up the scores and the order for ties, as a solve or a restart begins."""
        self._scores = {**scores_under(self._reading), **self._scorer.own(self._chooser, "cuts")}
        self._tie_order = tie_order(self.model)

    def offer(self, rows: list[Row]) -> list[Row]:
        """Counts a cut selection, shows the rows to the observer, and returns them in tie order.

        Of rows with equal scores, the earlier one wins.
        """
        rows = rows[::-1] if self._reading.cut_ties == "last" else rows
        self._is_observed = self._scorer.decides("cuts")
        if self._is_observed:
            self._scorer.observer.offered(self.model, "cuts", rows)
        return rows

    def take(self, rows: list[Row], scores: Scores, winners: list[int]) -> list[Row]:
        """Reports the scores and the selection to the observer, and returns the rows at
        `winners`."""
        if self._is_observed:
            self._scorer.observer.chosen(scores, winners)
        return [rows[winner] for winner in winners]

    def scored(self, rows: list[Row]) -> dict[str, list[float]]:
        """Computes each cut score that has weight for each row, and notes which scores varied."""
        scores = {
            name: self._scores[name](self.model, rows) for name in self._chooser.needed("cuts")
        }
        self._scorer.note(scores)
        if "directed_cutoff" in scores and self.model.getNSols():
            self._scorer.seen.add("incumbent")
        return scores


class Onlooker(Selector):
    """A cut selector that only notes which scores vary, and leaves the selection to SCIP."""

    def cutselselect(self, cuts: list[Row], *_: Any) -> dict[str, Any]:
        """Notes which scores tell SCIP's cuts apart, and leaves the choice to SCIP."""
        facts = {f"varied {name}" for name in self._chooser.needed("cuts")}
        if "varied directed_cutoff" in facts:
            facts.add("incumbent")
        if cuts and not facts <= self._scorer.seen:
            self.scored(cuts)
        return {"result": SCIP_RESULT.DIDNOTFIND}


class BestCuts(Selector):
    """Takes a fixed number of the cuts that our separator offers."""

    def __init__(
        self,
        chooser: Chooser,
        scorer: Scorer,
        reading: Reading,
        separator: Separator,
        count: int,
        normalize: bool,
    ) -> None:
        super().__init__(chooser, scorer, reading)
        self._separator, self._count, self._normalize = separator, count, normalize

    def cutselselect(
        self, cuts: list[Row], forcedcuts: list[Row], root: bool, maxnselectedcuts: int
    ) -> dict[str, Any]:
        """Selects the best-scoring of our separator's cuts, and passes any others."""
        offered, self._separator.offered = self._separator.offered, {}
        ours = [row for row in cuts if row in offered]
        ours.sort(key=lambda row: self._tie_order(self._separator.number(offered[row])))
        winners = self._best(ours) if ours else []
        for row in winners:
            self._separator.chosen(offered[row])
        # Rows with which a constraint enforces itself arrive here too. They always pass.
        passing = [row for row in cuts if row not in offered]
        return selection(passing + winners, passing + ours, maxnselectedcuts)

    def _best(self, rows: list[Row]) -> list[Row]:
        """The cuts with the best weighted sums of scores, as many as a round takes."""
        rows = self.offer(rows)
        scores = self.scored(rows)
        if self._normalize:
            scores = {name: _shares_of_largest(values) for name, values in scores.items()}
        return self.take(rows, scores, self._chooser.choose("cuts", scores, self._count))


def selection(selected: list[Row], every: list[Row], most: int) -> dict[str, Any]:
    """The return value of `cutselselect` that selects at most `most` of the `selected` cuts.

    SCIP wants `every` cut back, with the selected ones first.
    """
    others = Counter(every) - Counter(selected)  # SCIP may offer one row twice
    return {
        "cuts": [*selected, *others.elements()],
        "nselectedcuts": min(len(selected), most),
        "result": SCIP_RESULT.SUCCESS,  # anything else lets SCIP's own selector take over
    }


def _shares_of_largest(values: list[float]) -> list[float]:
    largest = max(values)
    return [value / largest for value in values] if largest > 0 else values


def include_separator(model: Model, separator: Separator) -> None:
    """Includes a separator that runs at every node.

    Unless it runs beside SCIP's separators, this also lifts the limits on stalling rounds and on
    cuts, and turns off the cut pool.
    """
    model.includeSepa(separator, NAME, "offers the candidate cuts", freq=1)
    model.setParam(f"separating/{NAME}/expbackoff", 1)  # or SCIP would skip most depths
    if separator.is_beside_scips:
        return
    model.setParams(
        {
            # Without these, SCIP ends a node's waves when the bound stalls.
            "separating/maxstallrounds": -1,
            "separating/maxstallroundsroot": -1,
            "separating/maxcuts": 10_000,
            "separating/maxcutsroot": 10_000,
            "separating/poolfreq": -1,
        }
    )


SCIPS_WEIGHTS = {"efficacy": 1.0, "parallelism": 0.1, "integral_support": 0.1}
GOOD_PARALLELISM = 0.5
"""The parallelism that a cut with nine tenths of the best score may have to a selected one."""


class HybridSelector(Selector):
    """Takes the best cut, drops those that are too parallel to it, and goes on with the rest."""

    def cutselselect(
        self, cuts: list[Row], forcedcuts: list[Row], root: bool, maxnselectedcuts: int
    ) -> dict[str, Any]:
        """Selects among SCIP's cuts as its hybrid selector does, by our scores."""
        if not cuts:
            return selection([], [], 0)
        chooser = self._chooser
        rows = self.offer(cuts)
        scores = self.scored(rows)
        vectors = chooser.vectors("cuts", scores)
        least = self.model.getParam(f"cutselection/hybrid/minortho{'root' if root else ''}")
        [best] = chooser.pick("cuts", vectors)

        def passes(candidate: int, taken: Row) -> bool:
            """Whether a candidate cut is orthogonal enough to the selected row `taken` to be
            kept."""
            parallelism = self.model.getRowParallelism(taken, rows[candidate])
            if parallelism <= 1 - least or parallelism > GOOD_PARALLELISM:
                return bool(parallelism <= 1 - least)
            # That too depends on the weights, so it is a decision.
            rivals = [_times(10, vectors[candidate]), _times(9, vectors[best])]
            return chooser.pick("cuts", rivals) == [0]

        left, winners = list(range(len(rows))), list[int]()
        for forced in forcedcuts:
            left = [candidate for candidate in left if passes(candidate, forced)]
        while left and len(winners) < maxnselectedcuts:
            [position] = chooser.pick("cuts", [vectors[candidate] for candidate in left])
            winners.append(left.pop(position))
            left = [candidate for candidate in left if passes(candidate, rows[winners[-1]])]
        return selection(self.take(rows, scores, winners), rows, maxnselectedcuts)


def _times(factor: int, vector: Vector) -> Vector:
    return tuple(factor * score for score in vector)
