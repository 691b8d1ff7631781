"""Training data: the features and labels of each recorded decision's candidates, as tables."""

import math
import pickle
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pyscipopt import Model

from branchtune._common.errors import BranchtuneError
from branchtune._common.processes import call_in_children
from branchtune._common.randomness import Generators
from branchtune._models import Name
from branchtune._models.user_code import GivenFunction, UserFunction
from branchtune._rules.branching import GAIN_SCORES, gain_scores, split_scores, strong_branch
from branchtune._rules.cut_check import FEASIBLE
from branchtune._rules.cuts import CUT_SCORES, NAME, scores_under
from branchtune._rules.describe import as_inequality, plain_name
from branchtune._rules.features import FEATURES
from branchtune._rules.nodes import NODE_SCORES
from branchtune._rules.optimum import Optimum
from branchtune._rules.recorder import BranchingRecorder, Recorded, Recorder
from branchtune._rules.scorer import Function, checked_scores, in_order
from branchtune._rules.setup import DECISIONS, Setup
from branchtune._rules.splits import SPLITS, Splits
from branchtune._scip.library import objective_scale
from branchtune.scores import OpenNode

RAW_GAINS = ("gain_down", "gain_up")
HOLDS_OPTIMUM = "holds_optimum"
_WHERE = ["instance", "seed", "decision", "node", "depth"]
_OF_A_CANDIDATE = [*_WHERE, "candidate", "chosen"]


class Notes(NamedTuple):
    """What is noted of one decision's candidates."""

    names: list[str]
    table: NDArray[np.float64]
    """A row for each candidate, and a column for each score."""
    observation: Any


class Tables(NamedTuple):
    """The recorded candidates and observations of some solves."""

    candidates: pd.DataFrame
    observations: pd.DataFrame


@dataclass(frozen=True)
class Recording:
    """What the caller of `evaluate` wants recorded."""

    setup: Setup
    decision: str
    scores: list[str]
    """The built-in scores and labels."""
    labels: dict[str, Function]
    """The caller's own labels, by their columns."""
    observe: Callable[..., Any] | None
    share: float

    @classmethod
    def parse(
        cls, setup: Setup, decision: str | None, labels: Any, observe: Any, share: Any
    ) -> "Recording | None":
        """Validates the recording arguments of `evaluate`, and returns None if none is given."""
        labels = [labels] if isinstance(labels, str) or callable(labels) else list(labels)
        if decision is None and not labels and observe is None and share == 1:
            return None
        if decision not in DECISIONS:
            raise ValueError(
                "record: should be one of cuts, branching and nodes, to record anything"
            )
        if not (isinstance(share, Real) and 0 < float(share) <= 1):
            raise ValueError(f"record_share: should be above 0 and at most 1, not {share!r:.60}")
        if observe is not None and not callable(observe):
            raise ValueError(f"observe: should be a function, not {observe!r:.60}")
        _check_visible(setup, decision)
        built_in = [label for label in labels if isinstance(label, str) and ".py:" not in label]
        _check_labels(setup, decision, built_in)
        scores = list(dict.fromkeys([*_always_recorded(setup, decision), *built_in]))
        functions: dict[str, Function] = {}
        for label in labels:
            if label not in built_in:
                function = GivenFunction(label) if callable(label) else UserFunction.parse(label)
                functions[_column(function, [*_OF_A_CANDIDATE, *scores, *functions])] = function
        return cls(setup, decision, scores, functions, observe, float(share))

    @property
    def runs_users_code(self) -> bool:
        """Whether recording calls a function of the user's, as a label or as `observe`."""
        return bool(self.labels or self.observe)

    def recorder(self, stream: str, generators: Generators) -> Recorder:
        """A new observer that records one solve."""
        for label in self.labels.values():
            label.load()  # once, and not in the copy for each decision

        def describe(model: Model, decision: str, candidates: Sequence[Any]) -> Notes:
            if not (self.runs_users_code or self._strong_branches):
                return self._notes(model, candidates, recorder.optimum)
            # These may move the solver, so they get a copy of it, with random numbers of its own.
            place = f"{stream} {len(recorder.recorded)} {model.getNLPs()}"
            [notes] = call_in_children([partial(in_a_copy, place, model, candidates)], 1)
            return notes._replace(names=[sys.intern(name) for name in notes.names])

        def in_a_copy(place: str, model: Model, candidates: Sequence[Any]) -> Notes:
            """Computes a decision's notes in a forked process, with random numbers seeded by
            `place`."""
            generators.branch_off(place)
            notes = self._notes(model, candidates, recorder.optimum)
            _require_picklable(notes.observation)
            return notes

        kind = BranchingRecorder if self.decision == "branching" else Recorder
        recorder = kind([self.decision], describe, self.share, stream)
        recorder.keeps_scores = self.decision == "nodes"
        recorder.needs_optimum = HOLDS_OPTIMUM in self.scores
        return recorder

    @property
    def _strong_branches(self) -> bool:
        """Whether a recorded label needs strong branching."""
        return not {*GAIN_SCORES, *RAW_GAINS}.isdisjoint(self.scores)

    def _notes(self, model: Model, candidates: Sequence[Any], optimum: Optimum | None) -> Notes:
        """One decision's candidates by name, with their scores, labels and observation."""
        names = [sys.intern(self._name(candidate)) for candidate in candidates]
        columns = self._cheap_scores(model, candidates)
        if HOLDS_OPTIMUM in self.scores:
            columns[HOLDS_OPTIMUM] = [_holds(node, optimum) for node in candidates]
        observation = self.observe(model, list(candidates)) if self.observe else None
        for column, label in self.labels.items():
            function = label.load()
            with label.running():
                answer = in_order(function(model, list(candidates)))
            columns[column] = checked_scores(str(label), answer, len(candidates))
        if self._strong_branches:
            gains = strong_branch(model, candidates)
            columns |= dict(zip(RAW_GAINS, objective_scale(model) * np.array(gains).T, strict=True))
            columns |= gain_scores(gains, list(GAIN_SCORES))
        table = np.column_stack([columns[name] for name in self._columns])
        return Notes(names, table.astype(float), observation)

    @property
    def _columns(self) -> list[str]:
        if self.decision != "nodes":
            return [*self.scores, *self.labels]
        return ["depth", *(name for name in self.scores if name not in NODE_SCORES), *self.labels]

    def _cheap_scores(self, model: Model, candidates: Sequence[Any]) -> dict[str, Any]:
        """The candidates' built-in scores that need no strong branching, by column name."""
        if self.decision == "nodes":
            return {"depth": [node.depth for node in candidates]}
        if self.decision == "cuts":
            scores = scores_under(self.setup)
            return {name: scores[name](model, candidates) for name in self.scores}
        cheap = [name for name in self.scores if name not in (*GAIN_SCORES, *RAW_GAINS)]
        return split_scores(Splits(model, None, 1), list(candidates), cheap, {})

    def _name(self, candidate: Any) -> str:
        """A candidate as the table shows it: a variable, an inequality or a node's number."""
        if self.decision == "nodes":
            return str(candidate.node.getNumber())
        if self.decision == "cuts":
            return as_inequality(candidate) if candidate.name == NAME else str(candidate.name)
        is_variable = len(candidate.variables) == 1
        return plain_name(candidate.variables[0]) if is_variable else as_inequality(candidate)

    def tables(self, recorder: Recorder, instance: Name, seed: int) -> Tables:
        """The tables of one solve. The recorder is left empty, so that nothing is held twice."""
        recorded, recorder.recorded = recorder.recorded, []
        where = pd.DataFrame(
            [(instance, seed, n, each.node, each.depth) for n, each in enumerate(recorded)],
            columns=_WHERE,
        )
        observations = pd.Series([each.notes.observation for each in recorded], dtype=object)
        return Tables(self._candidates(recorded, where), where.assign(observation=observations))

    def _candidates(self, recorded: list[Recorded], where: pd.DataFrame) -> pd.DataFrame:
        """A row for each candidate of some recorded decisions."""
        sizes = [len(each.notes.names) for each in recorded]
        starts = np.cumsum([0, *sizes])
        columns: dict[str, Any] = {key: where[key].array.repeat(sizes) for key in _WHERE}
        columns["candidate"] = [name for each in recorded for name in each.notes.names]
        columns["chosen"] = np.zeros(starts[-1], bool)
        for start, each in zip(starts, recorded, strict=False):
            columns["chosen"][[start + winner for winner in each.winners]] = True
        for position, name in enumerate(self._columns):
            columns[name] = _joined([each.notes.table[:, position] for each in recorded])
        if self.decision == "nodes":
            columns["depth"] = columns["depth"].astype(int)
            for name in NODE_SCORES:
                column = "depth_score" if name == "depth" else name
                columns[column] = _joined([each.scores[name] for each in recorded])
        if HOLDS_OPTIMUM in columns:
            columns[HOLDS_OPTIMUM] = pd.array(columns[HOLDS_OPTIMUM], dtype="boolean")
        return pd.DataFrame(columns, copy=False)

    def joined(self, solves: list[Tables]) -> list[pd.DataFrame]:
        """Concatenates the solves' tables of candidates, and those of observations if asked for."""
        if not solves:
            raise BranchtuneError("evaluate: every solve crashed, so nothing was recorded")
        filled = [tables for tables in solves if len(tables.candidates)] or solves[:1]
        joined = [pd.concat([tables.candidates for tables in filled], ignore_index=True)]
        if self.observe:
            joined.append(pd.concat([tables.observations for tables in filled], ignore_index=True))
        return joined


def _holds(node: OpenNode, optimum: Optimum | None) -> float:
    """1 if the optimal solution obeys every branching above a node, else 0, or NaN if unknown."""
    if optimum is None:
        return math.nan
    path = node.path
    values = optimum.values_of(step.variable for step in path)
    for step, value in zip(path, values, strict=True):
        excess = step.bound - value if step.is_up else value - step.bound
        if excess > FEASIBLE:
            return 0
    return math.nan if np.isnan(values).any() else 1


def _require_picklable(observation: Any) -> None:
    try:
        pickle.dumps(observation)
    except Exception:  # whatever the object's own code raises
        raise BranchtuneError(
            "observe should return something that can be pickled, such as arrays, and this "
            f"{type(observation).__name__} cannot, perhaps as it holds objects of SCIP's"
        ) from None


def _joined(parts: list[NDArray[np.float64]]) -> NDArray[np.float64]:
    return np.concatenate(parts) if parts else np.zeros(0)


def _always_recorded(setup: Setup, decision: str) -> list[str]:
    """The scores that every recorded candidate gets, whatever the labels."""
    if decision != "branching":
        return list(CUT_SCORES if decision == "cuts" else NODE_SCORES)
    are_sums = SPLITS[setup.branching.candidates].adds_constraints
    return [*(["largest_set"] if are_sums else FEATURES), "most_fractional", "pseudo_cost"]


def _check_visible(setup: Setup, decision: str) -> None:
    """Raises if SCIP makes the decision to record, and does not show it."""
    if decision == "cuts" and setup.cuts.candidates == "none":
        raise ValueError("record: with `cuts: none` there is no choice of cuts")
    is_hidden = {"cuts": setup.cuts.is_left_to_scip, "nodes": setup.nodes.is_scips}
    if is_hidden.get(decision):
        raise ValueError(
            f"SCIP shows no choice of {decision}; give `{decision}` a function to record"
        )


def _check_labels(setup: Setup, decision: str, labels: list[str]) -> None:
    """Raises for a label that this decision's candidates cannot have."""
    if decision == "branching":
        labels = [label for label in labels if label not in RAW_GAINS]
        setup.branching.check_kind(labels)
    if decision == "nodes" and HOLDS_OPTIMUM in labels:
        labels = [label for label in labels if label != HOLDS_OPTIMUM]
        if SPLITS[setup.branching.candidates].adds_constraints:
            raise ValueError(f"labels: {HOLDS_OPTIMUM} needs branching on variables")
    if "lightest_item" in labels:
        raise ValueError("labels: lightest_item is the same at every node, so it is no label")
    DECISIONS[decision].check_scores(labels)


def _column(label: Function, taken: list[str]) -> str:
    """A label's name, with a number where another column has that name already."""
    name = str(label).rpartition(":")[2]
    if not name.isidentifier():  # as that of a lambda is not
        name = f"score{sum(column.startswith('score') for column in taken)}"
    numbered = (f"{name}_{number}" for number in range(2, len(taken) + 3))
    return name if name not in taken else next(n for n in numbered if n not in taken)
