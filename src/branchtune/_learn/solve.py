"""A worker's part in the search: it follows the whole search, and solves what nobody else does."""

import json
import math
import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, Model

from branchtune._common.errors import BranchtuneError
from branchtune._common.job import DONE, STARTING
from branchtune._common.processes import Send
from branchtune._common.workers import NoWork, Work, run_worker
from branchtune._compare.goals import Goal
from branchtune._compare.plan import SHARE_SLACK
from branchtune._compare.solver import towards_the_goal
from branchtune._compare.trials import AUTO_CAP
from branchtune._experiment.plan import watch_the_code
from branchtune._learn.config import setup_of
from branchtune._learn.plan import LearningPlan
from branchtune._learn.search import CAP_FACTOR, UNFINISHED, Batch, Cost, Rule, Score, WeightSearch
from branchtune._models import Problem
from branchtune._rules.features import CHEAP_SCORES
from branchtune._rules.in_child import Solved, solve_in_children
from branchtune._rules.named_rules import NAMED_RULES
from branchtune._rules.scorer import Observer, Scorer, Scores
from branchtune._rules.solve import Limits, solve
from branchtune._rules.warm_up import warm_up
from branchtune._scip.run import lp_iterations
from branchtune._store.claims import claims_in
from branchtune._store.files import read_copies
from branchtune._store.keys import digest

NODE_COST = 20
"""A node's overhead, in LP iterations. The exact cost of a solve counts both."""
_BATCH_KEY = "heat"
"""The key under which the log names an entry's batch."""
_PSEUDO_COSTS = ("fraction_down", "fraction_up", "pseudo_cost_down", "pseudo_cost_up")
STARTS = {"pseudo-costs": dict.fromkeys(_PSEUDO_COSTS, 1.0), **NAMED_RULES}
OVERRIDE = "BRANCHTUNE_STARTS"
"""Names a file of others. A benchmark uses it to learn a family from what was learnt without it."""


def weights_of(rule: Rule) -> dict[str, dict[str, float]]:
    """A rule's weights by decision, with the largest first."""
    weights = defaultdict[str, dict[str, float]](dict)
    for (decision, name), weight in sorted(rule, key=lambda pair: -abs(pair[1])):
        weights[decision][name] = weight
    return dict(weights)


def search_share(plan: LearningPlan, worker: int, log: Path) -> None:
    """Runs one worker's part of the search for weights, and copies all solves so far to `log`."""
    with suppress(_HadItsShare):
        learn(plan, BatchSolver(plan, worker, share=SHARE_SLACK / plan.workers))
    plan.search_log().copy_to(log)


def learn(
    plan: LearningPlan, solver: "BatchSolver", kind: type[WeightSearch] = WeightSearch
) -> dict[str, Any]:
    """Runs the search for a rule's weights to its end, and returns the content of learnt.json."""
    experiment = plan.experiment
    is_signed = {
        (decision, name): name in CHEAP_SCORES
        for decision, names in experiment.learn.items()
        for name in names
    }
    search = kind(is_signed, solver, plan.search_budget, experiment.solves or math.inf)
    found = search.run(_starts(is_signed), experiment.seed)
    weights, cases = weights_of(found.pop("rule")), found.pop("cases")
    for point in found["curve"]:
        point["instances"] = min(point["cases"], len(plan.training))
    seconds, solves = search.used
    return {
        "weights": weights,
        "formulas": {decision: _formula(mix) for decision, mix in weights.items()},
        "seconds": float(seconds),
        "solves": int(solves),
        "instances": min(cases, len(plan.training)),
        **found,
    }


def _starts(is_signed: dict[Score, bool]) -> list[dict[Score, float]]:
    """The weight vectors from which the search may start.

    They list only the cheap branching scores, so any other score gets a weight of 0.5. `is_signed`
    says of each score whether it is a cheap one.
    """
    file = os.environ.get(OVERRIDE)
    listed = (json.loads(Path(file).read_bytes()) if file else STARTS).values()
    unlisted = {score: 0 if is_cheap else 0.5 for score, is_cheap in is_signed.items()}
    starts = [{s: weights.get(s[1], unlisted[s]) for s in is_signed} for weights in listed]
    if not (all(is_signed.values()) and any(any(start.values()) for start in starts)):
        starts.append(dict.fromkeys(is_signed, 1))
    return starts


def _formula(weights: dict[str, float]) -> str:
    """Weights as a sum in words, such as `1 locks - 0.2 objective`."""
    return " + ".join(f"{weight:g} {name}" for name, weight in weights.items()).replace("+ -", "- ")


class _HadItsShare(Exception):
    """Ends a worker's search, which the other workers finish."""


class BatchSolver:
    """Gives the costs of batches from the workers' log, and adds those that it lacks.

    It gives up once it has used its `share` of the search, as others may be waiting in a queue.
    """

    def __init__(
        self, plan: LearningPlan, worker: int, logs: Iterable[Path] = (), share: float = math.inf
    ) -> None:
        self._plan, self._worker, self._log = plan, worker, plan.search_log()
        self._watch, self._claims = watch_the_code(plan), claims_in(plan.folder, worker)
        self._seconds_left = share * plan.search_budget
        self._solves_left = share * (plan.experiment.solves or math.inf)
        self._costs = defaultdict[str, dict[int, Cost]](dict)
        for entry in read_copies(logs):
            self._add(entry)

    def __call__(self, batches: list[Batch]) -> list[list[Cost]]:
        """The costs of each batch's rules, once this worker and the others have solved them."""
        named = {digest(batch): batch for batch in batches}
        self._refresh()
        while self._missing(named):
            if self._has_had_its_share:
                raise _HadItsShare
            run_worker(self._claims, self._refresh, partial(self._next_work, named))
        by_position = (self._costs[digest(batch)] for batch in batches)
        return [[costs[position] for position in sorted(costs)] for costs in by_position]

    @property
    def _has_had_its_share(self) -> bool:
        return min(self._seconds_left, self._solves_left) < 0

    def _next_work(self, batches: dict[str, Batch]) -> Work | NoWork:
        """A missing solve of these batches of rules that no other worker has reserved."""
        missing = self._missing(batches)
        if not missing or self._has_had_its_share:
            return NoWork.STOP
        free = [unit for unit in missing if not self._claims.is_taken(str(unit))]
        if not free:
            return NoWork.WAIT
        name, position = free[self._worker % len(free)]
        return Work(
            name=str((name, position)),
            seconds=self._plan.search_limit or AUTO_CAP,
            run=partial(self._solve, name, batches[name], position),
            is_needed=lambda: position not in self._costs[name],
        )

    def _missing(self, batches: dict[str, Batch]) -> list[tuple[str, int]]:
        """The solves that can be made now, each as its batch's name and its rule's position.

        A batch's first rule is solved before the others, as its cost caps theirs.
        """
        missing = []
        for name, batch in batches.items():
            solved = self._costs[name]
            positions = range(len(batch.rules)) if 0 in solved else [0]
            missing += [(name, position) for position in positions if position not in solved]
        return missing

    def _refresh(self) -> None:
        """Reads the costs that other workers have logged since the last call."""
        for entry in self._log.new_entries():
            self._add(entry)

    def _add(self, entry: dict[str, Any]) -> None:
        """Notes the cost that an entry of the log holds."""
        cost = Cost(entry["cost"], entry["seconds"], entry["spreads"])
        self._costs[entry[_BATCH_KEY]].setdefault(entry["position"], cost)

    def _solve(self, name: str, batch: Batch, position: int) -> None:
        """Solves one rule of a batch, and stores its cost."""
        plan = self._plan
        instances = plan.held_out if batch.is_held_out else plan.training
        seed, place = divmod(batch.case, len(instances))
        best = min((cost.cost for cost in self._costs[name].values()), default=math.inf)
        print(f"{STARTING}instance {instances[place]} with rule {position}", flush=True)
        cost = cost_of(plan, plan.problem(instances[place]), seed, batch.rules[position], best)
        self._watch.require_unchanged()
        entry = {_BATCH_KEY: name, "position": position, **cost._asdict()}
        self._log.add(self._worker, entry)
        self._add(entry)
        self._seconds_left -= cost.seconds
        self._solves_left -= 1
        print(f"{DONE}in {cost.seconds:.1f} s", flush=True)


def cost_of(plan: LearningPlan, problem: Problem, seed: int, rule: Rule, best: float) -> Cost:
    """Solves a problem with a rule in a child process, and returns the cost in LP iterations and
    nodes.

    The solve is stopped once it costs more than `CAP_FACTOR` times `best`.
    """
    setup = towards_the_goal(plan, setup_of(weights_of(rule)))
    goal = Goal.parse(plan.experiment.goal)
    limits = Limits(seconds=plan.search_limit)

    def solve_here(_: Send) -> Solved[tuple[float, dict[str, float]]]:
        cap = _CostCap(best)
        scorer = Scorer(cap, is_alone=True)
        outcome = solve(problem, setup, seed, limits, scorer=scorer)
        work = max(_work(outcome.lp_iterations or 0, outcome.nodes or 0), 1)
        has_cost = goal.is_reached(outcome) or cap.has_stopped_it
        return Solved(outcome, (work if has_cost else UNFINISHED, cap.spreads()))

    warm_up(setup, map(plan.problem, plan.training), limits)
    for function in plan.experiment.functions():
        function.load()
    [solved] = solve_in_children([solve_here], 1)
    if solved.details is None:
        raise BranchtuneError(f"SCIP or your own code crashed with {weights_of(rule)}")
    cost, spreads = solved.details
    return Cost(cost, solved.outcome.cpu_seconds, spreads)


def _work(iterations: int, nodes: int) -> int:
    """The deterministic cost of a solve: its LP iterations, plus `NODE_COST` for each node."""
    return iterations + NODE_COST * nodes


class _CostCap(Observer):
    """Stops a solve that has lost. In a batch's first, it notes the spread of each score."""

    def __init__(self, best: float) -> None:
        self._best = best
        self._spreads = defaultdict[str, list[float]](list)
        self.has_stopped_it = False

    def watch(self, model: Model, scorer: Scorer) -> None:
        """Adds an event handler that checks after every branching whether the solve costs too
        much."""
        model.attachEventHandlerCallback(self._stop_a_loser, [SCIP_EVENTTYPE.NODEBRANCHED])

    def _stop_a_loser(self, model: Model, event: Any) -> None:
        """Stops the solve if its cost exceeds `CAP_FACTOR` times the best cost on this instance."""
        if _work(lp_iterations(model), model.getNTotalNodes()) > CAP_FACTOR * self._best:
            model.setParam("limits/totalnodes", 0)
            self.has_stopped_it = True

    def wants(self, decision: str) -> bool:
        """Whether to record the candidates' scores at a decision such as branching, which only the
        first solve of a batch does, and not for node selection."""
        return decision != "nodes" and self._best == math.inf

    def chosen(self, scores: Scores, winners: Sequence[int]) -> None:
        """Records the standard deviation of each score over the candidates of one decision."""
        for name, values in scores.items():
            self._spreads[name.removeprefix("-")].append(float(np.std(values)))

    def spreads(self) -> dict[str, float]:
        """Each score's standard deviation over the candidates, averaged over the solve's
        decisions."""
        return {name: fmean(values) for name, values in self._spreads.items()}
