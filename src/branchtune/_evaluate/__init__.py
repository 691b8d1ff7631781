"""Solves instances under one set-up, in the caller's process, and returns a data frame."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from branchtune._common.processes import call_in_children
from branchtune._common.randomness import Generators, States
from branchtune._common.section import as_user_error
from branchtune._evaluate.arguments import checked_cores, checked_limits, checked_seeds
from branchtune._evaluate.instances import Instance, instances_for
from branchtune._evaluate.training import Recording, Tables
from branchtune._models import Name
from branchtune._models.solutions import contradictions
from branchtune._rules import remarks
from branchtune._rules.cut_check import Reference
from branchtune._rules.outcome import COUNTED_IN, Outcome, measures
from branchtune._rules.reference import find_reference, search_seconds
from branchtune._rules.scorekeeper import Scorekeeper
from branchtune._rules.setup import Setup
from branchtune._rules.solve import Limits, solve
from branchtune._rules.spelling import borrowed_rules, parse_setup
from branchtune._scip.parameters import Value

_TIMES = ("seconds", "rule_seconds", "wall_seconds", "waiting_seconds")


def evaluate(
    instances: Any,
    *,
    cuts: Any = None,
    branching: Any = None,
    nodes: Any = None,
    preset: str | None = None,
    parameters: Mapping[str, Value] | str | os.PathLike[str] | None = None,
    setup: Any = None,
    seeds: int | Iterable[int] = 1,
    samples: int | range | None = None,
    time_limit: float | str | None = None,
    node_limit: int | None = None,
    cores: int = 1,
    record: str | None = None,
    labels: Sequence[Any] = (),
    observe: Callable[..., Any] | None = None,
    record_share: float = 1.0,
) -> Any:
    """Solves each instance with each seed, and returns a data frame with a row for each solve.

    Args:
        instances: A folder, a glob, files or `pyscipopt.Model`s, a family's name or its keys as a
            dict, or a function that draws a model from a NumPy generator.
        cuts, branching, nodes: A rule, as in a config. What is left out stays SCIP's.
        preset: `"default"` or `"bare"`.
        parameters: SCIP's parameters, as a dict or a settings file.
        setup: A result, for the whole of its best set-up. The five keys above change that.
        seeds: Their number, or a list. Seed 0 is SCIP's own, and others also permute the model.
        samples: How many instances to use, or which. The default is 20 of a family, or all files.
        time_limit, node_limit: The limits of one solve. The time is its CPU time.
        cores: With more than one, solves run in copies of this process.
        record: `"branching"`, `"cuts"` or `"nodes"`, to get the pair `(runs, decisions)`.
        labels: Further scores to record for each candidate, such as `["product"]`.
        observe: A function of the model and the candidates. A third table has what it returns.
        record_share: The share of decisions to record.

    Example:
        >>> runs = branchtune.evaluate("models", branching="scip:pscost", seeds=3)
    """
    keys = {"cuts": cuts, "branching": branching, "nodes": nodes, "setup": setup}
    with as_user_error("evaluate"):
        limits = checked_limits(node_limit, time_limit)
        seeds, cores = checked_seeds(seeds), checked_cores(cores)
        chosen = instances_for(instances, samples, len(seeds))
        parsed = parse_setup(keys | {"preset": preset, "parameters": parameters}, chosen.defaults)
        chosen.check_fit(parsed)
        recording = Recording.parse(parsed, record, labels, observe, record_share)
    _warn([*chosen.notes, *borrowed_rules(parsed)])

    may_draw = parsed.functions() or chosen.is_users or (recording and recording.runs_users_code)
    generators = Generators.alive() if may_draw else Generators([])
    references = _references(chosen.instances, parsed, limits, cores)
    run = _Run(parsed, limits, recording, generators, references)
    cases = list(product(chosen.instances, seeds))
    solved = run.solve_all(cases, cores)

    _warn(_remarks(parsed, cases, solved))
    runs = _table(cases, solved)
    if not recording:
        return runs
    return runs, *recording.joined([each.tables for each in solved if each.tables])


Case = tuple[Instance, int]
"""An instance and a seed."""


class _Solved(NamedTuple):
    outcome: Outcome
    seen: set[str]
    drawn: States
    """The states in which the solve left the random generators that it drew from."""
    tables: Tables | None


@dataclass(frozen=True)
class _Run:
    setup: Setup
    limits: Limits
    recording: Recording | None
    generators: Generators
    references: Mapping[Name, Reference]

    def solve_all(self, cases: list[Case], cores: int) -> list[_Solved]:
        """Solves the cases, with the same random numbers on any number of cores."""
        for function in self.setup.own_functions():
            function.load()
        solves = [partial(self._solve, number, *case) for number, case in enumerate(cases)]
        try:
            solved = [call() for call in solves] if cores == 1 else call_in_children(solves, cores)
        finally:
            self.generators.restore(self.generators.first)
        for each in solved:
            self.generators.restore(each.drawn)  # so that the next call draws other numbers
        return solved

    def _solve(self, number: int, instance: Instance, seed: int) -> _Solved:
        if number > 0:
            self.generators.branch_off(f"solve {number}")
        before = self.generators.states()
        stream = f"{instance.name} {seed}"
        recorder = self.recording.recorder(stream, self.generators) if self.recording else None
        keeper = Scorekeeper(recorder)
        keeper.rule_seconds = 0.0
        keeper.is_watching = bool(self.setup.functions())
        # The parameters that were set on a model hold unless the set-up names them.
        setup = self.setup.with_parameters({**instance.parameters, **self.setup.scip.parameters})
        problem, reference = instance.problem(), self.references.get(instance.name)
        outcome = solve(problem, setup, seed, self.limits, keeper=keeper, reference=reference)
        tables = None
        if self.recording and recorder:
            tables = self.recording.tables(recorder, instance.name, seed)
        drawn = self.generators.moved_since(before)
        return _Solved(outcome._replace(course=()), keeper.seen, drawn, tables)


def _references(
    instances: Sequence[Instance], setup: Setup, limits: Limits, cores: int
) -> dict[Name, Reference]:
    """What the user's cuts are checked against, by the instance's name."""
    if not setup.cuts.is_checked:
        return {}
    setup.cuts.function(setup.cuts.candidates).load()  # so that a mistake in it shows at once
    seconds = search_seconds(limits.seconds)

    def find(instance: Instance) -> Reference:
        return find_reference(str(instance.name), instance.problem(), setup, seconds)

    searches = [partial(find, instance) for instance in instances]
    references = [call() for call in searches] if cores == 1 else call_in_children(searches, cores)
    return dict(zip((instance.name for instance in instances), references, strict=True))


def _table(cases: list[Case], solved: list[_Solved]) -> pd.DataFrame:
    rows = []
    for (instance, seed), (outcome, *_) in zip(cases, solved, strict=True):
        times = {name: getattr(outcome, name) for name in _TIMES}
        row = {"instance": instance.name, "seed": seed, **measures(outcome), **times}
        rows.append(row | instance.known)
    return pd.DataFrame(rows).astype(dict.fromkeys(COUNTED_IN.values(), "Int64"))


def _remarks(setup: Setup, cases: list[Case], solved: list[_Solved]) -> list[str]:
    outcomes = [each.outcome for each in solved]
    records, answers = {}, []
    for (instance, _), outcome in zip(cases, outcomes, strict=True):
        records[instance.name] = instance.known | {"maximize": outcome.sense < 0}
        answers.append((instance.name, outcome.status, outcome.objective, outcome.bound))
    seen = set[str]().union(*(each.seen for each in solved))
    ties = [
        f"{function} tied at every decision, so the order of the candidates decided. Scores are "
        "compared to nine decimal places."
        for name, function in setup.functions().items()
        if f"asked {name}" in seen and f"varied {name}" not in seen
    ]
    return [
        *remarks.on_decisions(remarks.tally(outcomes)),
        *remarks.on_waiting(outcomes),
        *ties,
        *contradictions(records, answers),
    ]


def _warn(lines: list[str]) -> None:
    for line in lines:
        warnings.warn(line, stacklevel=3)
