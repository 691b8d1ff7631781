"""A comparison's verdict, from its trials."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path

from branchtune._common.numbers import TOLERANCE, at_most, count
from branchtune._compare.blocks import Block, fair_blocks, has_cut_off_solve
from branchtune._compare.goals import AS_ASKED, SECONDS, Goal, GoalCosts
from branchtune._compare.journal import Journal
from branchtune._compare.paired import Pair, Paired, penalised_costs
from branchtune._compare.plan import Comparison
from branchtune._compare.standings import (
    NO_LEAD,
    Lead,
    Standing,
    affected_models,
    lead,
    paired_by_model,
    standings,
    subsets,
)
from branchtune._compare.trials import MIN_MODELS, Trials
from branchtune._experiment.verdict import Verdict
from branchtune._rules import notices
from branchtune._rules.outcome import CAPPED, TIMED_OUT, WRONG, Outcome
from branchtune._scip.answers import can_change_the_answer
from branchtune._store.files import FORMAT_VERSION


class ComparisonVerdict(Verdict):
    """The content of a comparison's tuned.json."""

    cost: str
    goal: str
    time_limit: float | None
    settings: list[Standing]
    subsets: dict[str, list[Standing]]
    """The same rows over the affected models, and over each bracket of time."""
    unsolved: int
    warnings: list[str]
    other_answers: list[str]
    strong_branching: list[str]
    never_ran: list[str]
    spent: float


class Judge:
    """Reads the speed-ups and the warnings off a comparison's trials."""

    def __init__(self, comparison: Comparison, events: Sequence[Path]) -> None:
        self.comparison, self._plan = comparison, comparison.plan
        self.names = [contender.name for contender in comparison.contenders]
        folders = {str(n): contender.folder for n, contender in enumerate(comparison.contenders)}
        self.trials = Trials(Journal.read(events), folders)
        self.blocks = fair_blocks(comparison, self.trials.trials)
        goal = Goal.parse(self._plan.experiment.goal)
        measure = goal.measure([block[0] for block in self.blocks if self._plan.time_limit])
        self.costs = GoalCosts(goal, measure, self.trials, self._plan.optima)
        self.error = (1 - self._plan.experiment.confidence) / (len(self.names) - 1)
        """The error rate of one contender's interval."""

    def _results(self, position: int) -> list[Outcome]:
        """The outcomes of the contender at `position`, one for each model and seed."""
        return [block[position].result for block in self.blocks]

    def lead(self, position: int, rival: int) -> Lead:
        """The speed-up, wins and losses of the contender at `position` against the one at `rival`,
        or `NO_LEAD` if the rules in which they differ were never called."""
        if self._never_ran(position, rival):
            return NO_LEAD
        return lead(self.costs, self._pairs(position, rival), self.error)

    def evidence(self, position: int, rival: int) -> Paired:
        """The paired statistics of the contender at `position` against the one at `rival`, in which
        no stopped solve counts in the former's favour."""
        pairs = [] if self._never_ran(position, rival) else self._pairs(position, rival)
        return paired_by_model(self.costs, pairs, partial(penalised_costs, self.costs))

    def is_sound(self, position: int) -> bool:
        """Whether a contender never crashed, gave no wrong answer, and agreed with the first
        one."""
        has_fault = any(self.trials.fault(block[position]) for block in self.blocks)
        return not (has_fault or self.answers_differ(position))

    def _pairs(self, position: int, rival: int) -> list[Pair]:
        return [(block[position], block[rival]) for block in self.blocks]

    def verdict(self, fingerprint: str) -> ComparisonVerdict:
        """The comparison's result for tuned.json: a row for each contender, and the warnings."""
        experiment = self._plan.experiment
        rows = self._standings(self.blocks)
        idle = [n for n in range(1, len(rows)) if self._never_ran(n, 0)]
        of_subsets = subsets(self.costs, self.blocks)
        return {
            "format_version": FORMAT_VERSION,
            "experiment": experiment.name,
            "fingerprint": fingerprint,
            "cost": self.costs.measure,
            "goal": experiment.goal,
            "time_limit": self._plan.time_limit,
            "confidence": experiment.confidence,
            "settings": rows,
            "subsets": {name: self._standings(blocks) for name, blocks in of_subsets.items()},
            "unsolved": self._unsolved,
            "warnings": [
                *self._on_answers(),
                *self._on_rules(),
                *self._on_paths(),
                *self._on_the_sample(),
            ],
            "other_answers": [n for p, n in enumerate(self.names) if p and self.answers_differ(p)],
            "strong_branching": [
                name
                for position, name in enumerate(self.names)
                if any(result.strong_branches for result in self._results(position))
            ],
            "never_ran": [self.names[position] for position in idle],
            "spent": self.trials.spent,
        }

    def _standings(self, blocks: list[Block]) -> list[Standing]:
        """A table row for each contender, from the given blocks of solves.

        A contender whose rule was never called gets no speed-up.
        """
        rows = standings(self.costs, blocks, self.names, self._plan.experiment.confidence)
        return [
            {**row, **NO_LEAD} if position and self._never_ran(position, 0) else row
            for position, row in enumerate(rows)
        ]

    @property
    def _unsolved(self) -> int:
        """The number of models for which not every contender has a solve that counts."""
        return len(self.comparison.models) - len({block[0].model for block in self.blocks})

    @cached_property
    def _idle_rules(self) -> list[set[str]]:
        """For each contender, the kinds of rule, such as `branching`, that were never called."""
        tallies = (notices.tally(self._results(n)) for n in range(len(self.names)))
        return [set(notices.idle_rules(tally)) for tally in tallies]

    def _never_ran(self, position: int, rival: int) -> bool:
        """Whether the rules in which two contenders differ have made no decision."""
        one, other = (self.comparison.contenders[n] for n in (position, rival))
        differing = {d for d, rule in one.setup.rules.items() if rule != other.setup.rules[d]}
        idle = self._idle_rules[position]
        if (one.setup.scip, one.folder) == (other.setup.scip, other.folder):
            idle = idle | {d for d in self._idle_rules[rival] if self._leaves_to_scip(position, d)}
        return bool(differing) and differing <= idle

    def _leaves_to_scip(self, position: int, decision: str) -> bool:
        """Whether the contender at `position` uses SCIP's own rule for a decision such as
        branching."""
        return "scip" in self.comparison.contenders[position].setup.rules[decision].score

    def answers_differ(self, position: int) -> bool:
        """Whether a contender gave another answer than the first on any model."""
        return bool(self._with_other_answers(position))

    def _with_other_answers(self, position: int) -> list[str]:
        """The models on which a contender's answer differs from the first one's."""
        first = self._plan.experiment.with_common_parameters(self.comparison.contenders[0].setup)
        gap = max(float(first.scip.parameters.get("limits/gap", 0)), self.costs.goal.gap)
        blocks = [t for t in self.blocks if _differ(t[position].result, t[0].result, gap)]
        return sorted({str(block[0].model) for block in blocks})

    def _on_answers(self) -> Iterator[str]:
        """Yields a warning for each contender that may be faster only by giving another answer."""
        first, *others = self.comparison.contenders
        for position, other in enumerate(others, 1):
            if models := self._with_other_answers(position):
                listed = ", ".join(at_most(3, models))
                yield f"{other.name} gives another answer than {first.name} on {listed}."
        yield from self._plan.contradictions(self.trials.trials)
        for other in others:
            differing = other.setup.scip.parameters.items() ^ first.setup.scip.parameters.items()
            if names := sorted({name for name, _ in differing if can_change_the_answer(name)}):
                yield f"{other.name} differs in {', '.join(names)}, which can change the answer."
        faults = {
            (self.names[int(trial.setting[0])], fault)
            for trial in self.trials.trials
            if (fault := self.trials.fault(trial))
        }
        yield from (f"With {name}, {fault}." for name, fault in sorted(faults))

    def _on_rules(self) -> Iterator[str]:
        """Yields the warnings on rules that made few decisions, or spent time waiting."""
        for position, name in enumerate(self.names):
            results = self._results(position)
            yield from (f"{name}: {line}" for line in notices.on_decisions(notices.tally(results)))
            for line in notices.on_waiting(results):
                is_charged = self.costs.measure == SECONDS
                charge = "Its time includes that." if is_charged else "Its cost leaves that out."
                yield f"{name}: {line} {charge}"

    def _on_paths(self) -> Iterator[str]:
        """Yields a warning for each contender whose solving path was the first one's on every
        model."""
        for position, name in enumerate(self.names[1:] if self.blocks else [], 1):
            if not (affected_models(self.blocks, position) or self._never_ran(position, 0)):
                yield f"{name} changed the solving path on no model, so it gets no wins."

    def _on_the_sample(self) -> Iterator[str]:
        """Yields the warnings on models that are missing, unfinished or too few."""
        yield from self.comparison.warnings
        if self._unsolved:
            yield f"The budget did not reach {count(self._unsolved, 'more model')}."
        elif len(self.blocks) < (self.comparison.seeds or 0) * len(self.comparison.models):
            yield f"The budget ended before every model had {self.comparison.seeds} seeds."
        if any(map(has_cut_off_solve, self.blocks)):
            option = "--budget" if self.comparison.budget < math.inf else "--time-limit"
            yield f"Some solves were cut off. To let more finish, raise {option}."
        stopped = [block for block in self.blocks if all(map(self.costs.is_stopped, block))]
        if stopped:
            some = f"{len(stopped):,} of {count(len(self.blocks), 'case')} (a model and a seed)"
            yield f"In {some} no contender finished, so those give no speed-up."
        if 0 < len({block[0].model for block in self.blocks}) < MIN_MODELS:
            yield "With so few models, the intervals hold for these only."


def _differ(result: Outcome, first: Outcome, tolerated_gap: float) -> bool:
    """Whether a solve contradicts the first contender's, or settles for a larger gap than that."""
    if result.status in AS_ASKED and first.status not in (CAPPED, TIMED_OUT):
        gap = math.inf if result.gap is None else result.gap
        if gap > max(tolerated_gap, first.gap or 0) + TOLERANCE:
            return True
    are_finished = {result.status, first.status} <= {"optimal", "infeasible", "unbounded"}
    is_refuted = result.is_refuted_by(first.objective) or first.is_refuted_by(result.objective)
    is_refuted = is_refuted or (result.status == WRONG) != (first.status == WRONG)
    return is_refuted or (are_finished and result.status != first.status)
