"""A worker's part in the search: it follows the whole search, and solves what nobody else does."""

import json
import math
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, Model

from branchtune._common.errors import BranchtuneError
from branchtune._common.job import DONE, STARTING
from branchtune._common.processes import Tell, run_in_child
from branchtune._compare.goals import Goal
from branchtune._compare.plan import SHARE_SLACK
from branchtune._compare.solver import towards_the_goal
from branchtune._compare.trials import AUTO_CAP
from branchtune._experiment.plan import watch_the_code
from branchtune._learn.config import setup_of
from branchtune._learn.plan import LearningPlan
from branchtune._learn.search import CAP_FACTOR, UNFINISHED, Cost, Heat, Rule, Score, Search
from branchtune._models import Problem
from branchtune._rules.features import CHEAP_SCORES
from branchtune._rules.named_rules import NAMED_RULES
from branchtune._rules.scorekeeper import Observer, Scorekeeper, Scores
from branchtune._rules.solve import Limits, solve
from branchtune._scip.run import lp_iterations
from branchtune._store.claims import claims_in
from branchtune._store.files import read_copies
from branchtune._store.keys import digest

NODE_COST = 20
"""A node's overhead, in LP iterations. The exact cost of a solve counts both."""
_PSEUDO_COSTS = ("fraction_down", "fraction_up", "pseudo_cost_down", "pseudo_cost_up")
STARTS = {"pseudo-costs": dict.fromkeys(_PSEUDO_COSTS, 1.0), **NAMED_RULES}
OVERRIDE = "BRANCHTUNE_STARTS"
"""Names a file of others. A benchmark uses it to learn a family from what was learnt without it."""


def weights_of(rule: Rule) -> dict[str, dict[str, float]]:
    weights = defaultdict[str, dict[str, float]](dict)
    for (decision, name), weight in sorted(rule, key=lambda pair: -abs(pair[1])):
        weights[decision][name] = weight
    return dict(weights)


def search_share(plan: LearningPlan, worker: int, log: Path) -> None:
    """Searches until the end, or until this worker has had its share, and copies the log."""
    with suppress(_HadItsShare):
        learn(plan, HeatSolver(plan, worker, share=SHARE_SLACK / plan.workers))
    plan.search_log().copy_to(log)


def learn(plan: LearningPlan, solver: "HeatSolver", kind: type[Search] = Search) -> dict[str, Any]:
    """Runs the search to its end, and returns learnt.json's keys."""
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
    """The listed weights. They know only the cheap branching scores, so any other gets some."""
    file = os.environ.get(OVERRIDE)
    listed = (json.loads(Path(file).read_bytes()) if file else STARTS).values()
    unlisted = {score: 0 if is_cheap else 0.5 for score, is_cheap in is_signed.items()}
    starts = [{s: weights.get(s[1], unlisted[s]) for s in is_signed} for weights in listed]
    if not (all(is_signed.values()) and any(any(start.values()) for start in starts)):
        starts.append(dict.fromkeys(is_signed, 1))
    return starts


def _formula(weights: dict[str, float]) -> str:
    return " + ".join(f"{weight:g} {name}" for name, weight in weights.items()).replace("+ -", "- ")


class _HadItsShare(Exception):
    pass


class HeatSolver:
    """Gives the costs of heats from the workers' log, and adds those that it lacks.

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
            self._hear(entry)

    def __call__(self, heats: list[Heat]) -> list[list[Cost]]:
        named = {digest(heat): heat for heat in heats}
        while missing := self._missing(named):
            if min(self._seconds_left, self._solves_left) < 0:
                raise _HadItsShare
            free = [unit for unit in missing if not self._claims.is_taken(str(unit))]
            if not free:
                self._claims.wait()
                continue
            name, position = unit = free[self._worker % len(free)]
            seconds = self._plan.search_limit or AUTO_CAP
            if self._claims.take(str(unit), seconds) and unit in self._missing(named):
                self._solve(name, named[name], position)
            self._claims.release()
        return [[cost for _, cost in sorted(self._costs[digest(h)].items())] for h in heats]

    def _missing(self, heats: dict[str, Heat]) -> list[tuple[str, int]]:
        """The solves that can be made now. A heat's safe rule goes first, and caps the rest."""
        self._claims.look()
        for entry in self._log.news():
            self._hear(entry)
        return [(name, n) for name, heat in heats.items() for n in self._unsolved(name, heat)]

    def _unsolved(self, name: str, heat: Heat) -> Iterator[int]:
        solved = self._costs[name]
        positions = range(len(heat.rules)) if 0 in solved else [0]
        return (position for position in positions if position not in solved)

    def _hear(self, entry: dict[str, Any]) -> None:
        cost = Cost(entry["cost"], entry["seconds"], entry["spreads"])
        self._costs[entry["heat"]].setdefault(entry["position"], cost)

    def _solve(self, name: str, heat: Heat, position: int) -> None:
        plan = self._plan
        instances = plan.held_out if heat.is_held_out else plan.training
        seed, place = divmod(heat.case, len(instances))
        best = min((cost.cost for cost in self._costs[name].values()), default=math.inf)
        print(f"{STARTING}instance {instances[place]} with rule {position}", flush=True)
        cost = cost_of(plan, plan.problem(instances[place]), seed, heat.rules[position], best)
        self._watch.require_unchanged()
        entry = {"heat": name, "position": position, **cost._asdict()}
        self._log.add(self._worker, entry)
        self._hear(entry)
        self._seconds_left -= cost.seconds
        self._solves_left -= 1
        print(f"{DONE}in {cost.seconds:.1f} s", flush=True)


def cost_of(plan: LearningPlan, problem: Problem, seed: int, rule: Rule, best: float) -> Cost:
    """A rule's cost, which is exact unless it is above `CAP_FACTOR` times the `best` so far."""
    setup = towards_the_goal(plan, setup_of(weights_of(rule)))
    goal = Goal.parse(plan.experiment.goal)

    def solve_and_tell(tell: Tell) -> None:
        referee = _Referee(best)
        keeper = Scorekeeper(referee, is_alone=True)
        outcome = solve(problem, setup, seed, Limits(seconds=plan.search_limit), keeper=keeper)
        work = max(_work(outcome.lp_iterations or 0, outcome.nodes or 0), 1)
        has_cost = goal.is_reached(outcome) or referee.has_stopped_it
        tell((work if has_cost else UNFINISHED, referee.spreads()))

    for function in plan.experiment.functions():
        function.load()
    ending = run_in_child(solve_and_tell)
    if ending.crashed:
        raise BranchtuneError(f"SCIP or your own code crashed with {weights_of(rule)}")
    [(cost, spreads)] = ending.news
    return Cost(cost, ending.cpu_seconds, spreads)


def _work(iterations: int, nodes: int) -> int:
    return iterations + NODE_COST * nodes


class _Referee(Observer):
    """Stops a solve that has lost. In a heat's first, it notes the spread of each score."""

    def __init__(self, best: float) -> None:
        self._best = best
        self._spreads = defaultdict[str, list[float]](list)
        self.has_stopped_it = False

    def watch(self, model: Model, keeper: Scorekeeper) -> None:
        model.attachEventHandlerCallback(self._stop_a_loser, [SCIP_EVENTTYPE.NODEBRANCHED])

    def _stop_a_loser(self, model: Model, event: Any) -> None:
        if _work(lp_iterations(model), model.getNTotalNodes()) > CAP_FACTOR * self._best:
            model.setParam("limits/totalnodes", 0)
            self.has_stopped_it = True

    def wants(self, decision: str) -> bool:
        return decision != "nodes" and self._best == math.inf

    def chosen(self, scores: Scores, winners: Sequence[int]) -> None:
        for name, values in scores.items():
            self._spreads[name.removeprefix("-")].append(float(np.std(values)))

    def spreads(self) -> dict[str, float]:
        return {name: fmean(values) for name, values in self._spreads.items()}
