"""Times solves of a plan's models, each in a process of its own."""

import time
from functools import lru_cache

from branchtune._common.errors import BranchtuneError
from branchtune._common.job import DONE, STARTING
from branchtune._common.processes import ChildError
from branchtune._compare.goals import Goal
from branchtune._compare.plan import TimedPlan
from branchtune._compare.trials import ModelName
from branchtune._experiment.provenance import CodeWatch
from branchtune._experiment.references import reference_for
from branchtune._models.user_code import Built
from branchtune._rules.in_child import timed_solve
from branchtune._rules.outcome import Outcome
from branchtune._rules.setup import Setup
from branchtune._rules.solve import Limits
from branchtune._rules.warm_up import warm_up


def towards_the_goal(plan: TimedPlan, setup: Setup) -> Setup:
    """The set-up with the experiment's SCIP parameters added, and the limit, such as `limits/gap`,
    that ends a solve once it reaches the goal."""
    setup = plan.experiment.with_common_parameters(setup)
    return setup.with_parameters(Goal.parse(plan.experiment.goal).parameters)


class Solver:
    """Makes the timed solves of one plan's models."""

    def __init__(self, plan: TimedPlan, watch: CodeWatch) -> None:
        self._plan, self._watch = plan, watch
        self._problem = lru_cache(maxsize=8)(plan.problem)

    def solve(
        self, model: ModelName, name: str, setup: Setup, seed: int, caps: Limits, permute: bool
    ) -> Outcome:
        """Makes one timed solve of a model in a child process, and retries once if the process
        fails.

        `name` labels the set-up in the log, and `permute` permutes the model.
        """

        def attempt() -> Outcome:
            problem = self._problem(model)
            try:
                return timed_solve(
                    problem, setup, seed, limits, keep_order=not permute, reference=reference
                )
            finally:
                self._watch.require_unchanged()
                if isinstance(problem, Built):  # it reads its file in each solve
                    self._plan.problem(model)  # which raises if that has changed

        setup = towards_the_goal(self._plan, setup)
        limits = caps._replace(seconds=self._plan.time_limit)
        warm_up(setup, map(self._problem, self._plan.identities), limits)
        reference = reference_for(self._plan, model, setup, limits.seconds)
        print(f"{STARTING}instance {model} with {name}", flush=True)
        try:
            result = attempt()
        except ChildError:
            time.sleep(1)  # a signal that is meant for the whole job arrives first
            try:
                result = attempt()
            except ChildError as again:
                raise BranchtuneError(f"a solve of {model} failed twice: {again}") from None
        print(f"{DONE}{result.status} in {result.seconds:.2f} s", flush=True)
        return result
