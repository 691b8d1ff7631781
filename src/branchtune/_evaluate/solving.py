"""Makes the solves of `evaluate`, with the same random numbers on any number of cores."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

from branchtune._common.processes import Send, call_in_children
from branchtune._common.randomness import Generators, States
from branchtune._evaluate.instances import Instance, Instances
from branchtune._evaluate.training import Recording, Tables
from branchtune._models import Name
from branchtune._rules.in_child import Solved, solve_in_children
from branchtune._rules.optimum import Reference
from branchtune._rules.reference import find_reference, search_seconds
from branchtune._rules.scorer import Scorer
from branchtune._rules.setup import Setup
from branchtune._rules.solve import Limits, solve
from branchtune._rules.warm_up import warm_up

NO_OPTIMUM = "no optimum"
"""What a solve has seen if its recording needed an optimal solution, and there was none."""
Case = tuple[Instance, int]
"""An instance and a seed."""


class Details(NamedTuple):
    """What `evaluate` takes from a solve beside its row."""

    seen: set[str]
    drawn: States
    """The states in which the solve left the random generators that it drew from."""
    tables: Tables | None


def solve_all(
    chosen: Instances,
    cases: list[Case],
    setup: Setup,
    limits: Limits,
    recording: Recording | None,
    cores: int,
) -> list[Solved[Details]]:
    """Solves the cases in this process, or on several cores in copies of it."""
    for function in setup.own_functions():
        function.load()
    may_draw = setup.functions() or chosen.is_users or (recording and recording.runs_users_code)
    generators = Generators.alive() if may_draw else Generators([])
    try:
        warm_up(setup, (instance.problem() for instance in chosen.instances), limits)
        generators.restore(generators.first)
        references = _references(chosen.instances, setup, limits, cores)
        solver = _Solver(setup, limits, recording, generators, references)
        solves = [partial(solver.solve, number, *case) for number, case in enumerate(cases)]
        solved = [call(None) for call in solves] if cores == 1 else solve_in_children(solves, cores)
    finally:
        generators.restore(generators.first)
    for _, details in solved:
        generators.restore(details.drawn if details else {})  # so the next call draws other numbers
    return solved


@dataclass(frozen=True)
class _Solver:
    """Makes the solves of one call to `evaluate`."""

    setup: Setup
    limits: Limits
    recording: Recording | None
    generators: Generators
    references: Mapping[Name, Callable[[], Reference]]

    def solve(
        self, number: int, instance: Instance, seed: int, to_parent: Send | None
    ) -> Solved[Details]:
        """Solves one instance with one seed, as solve `number` of the call, and records it if
        asked.

        `to_parent` is given where the solve has a child process to itself.
        """
        if number > 0:
            self.generators.branch_off(f"solve {number}")
        before = self.generators.states()
        stream = f"{instance.name} {seed}"
        recorder = self.recording.recorder(stream, self.generators) if self.recording else None
        scorer = Scorer(recorder, is_alone=to_parent is not None)
        scorer.rule_seconds, scorer.is_timed = 0.0, True
        scorer.is_watching = bool(self.setup.functions())
        # The parameters that were set on a model hold unless the set-up names them.
        setup = self.setup.with_parameters({**instance.parameters, **self.setup.scip.parameters})
        problem, reference = instance.problem(), self.references[instance.name]
        outcome = solve(problem, setup, seed, self.limits, scorer=scorer, reference=reference)
        tables = None
        if self.recording and recorder:
            tables = self.recording.tables(recorder, instance.name, seed)
        if scorer.observer.needs_optimum and scorer.optimum is None:
            scorer.seen.add(NO_OPTIMUM)
        return Solved(outcome, Details(scorer.seen, self.generators.moved_since(before), tables))


def _references(
    instances: list[Instance], setup: Setup, limits: Limits, cores: int
) -> dict[Name, Callable[[], Reference]]:
    """For each instance, a function that gives an optimal solution of it."""
    seconds, found = search_seconds(limits.seconds), dict[Name, Reference]()

    def find(instance: Instance) -> Reference:
        known = found.get(instance.name)
        return known or find_reference(str(instance.name), instance.problem(), setup, seconds)

    if setup.cuts.is_users and cores > 1:  # once, and not in the copy for each seed
        references = call_in_children([partial(find, instance) for instance in instances], cores)
        found |= zip((instance.name for instance in instances), references, strict=True)
    return {instance.name: cache(partial(find, instance)) for instance in instances}
