"""A recorded family as a machine that solves in no time.

A forest, which is no relation of the race's own surrogate, gives each setting's cost. It can show
only gains like those that were recorded, and is smoother than SCIP: confirm with real runs.
"""

import math
import random
from functools import cache
from statistics import fmean

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

from benchmarks.tuning.record import SPACE
from branchtune._compare.goals import SECONDS, Goal, GoalCosts
from branchtune._compare.trials import Trial
from branchtune._race.search.history import History
from branchtune._race.search.space import Changes
from branchtune._race.search.worker import SolveRequest
from branchtune._rules.outcome import CAPPED, Outcome, Point

# Standard deviations in the logarithm of the time.
_MODELS, _MODEL_AND_SETTING, _SEEDS = 0.7, 0.3, 0.28


def _row(setting: Changes) -> list[bool]:
    return [name in setting for name in SPACE.changes]


class StandIn:
    def __init__(self, trials: list[Trial]) -> None:
        costs, models = (
            GoalCosts(Goal(), SECONDS, History(trials)),
            np.array([t.model for t in trials]),
        )
        x = np.array([_row(trial.setting) for trial in trials], np.float32)
        logs = np.log([costs.penalised(trial) for trial in trials])
        tuned = x.any(axis=1)
        kept = np.isin(models, models[tuned])
        for model in set(models[kept]):
            logs[models == model] -= logs[(models == model) & tuned].mean()
        forest = ExtraTreesRegressor(30, min_samples_leaf=2, max_features=0.5, random_state=0)
        self._trees = [tree.tree_ for tree in forest.fit(x[kept], logs[kept]).estimators_]
        self._baseline = logs[kept & ~tuned].mean()
        self._finished = [trial for trial in trials if not costs.is_stopped(trial)]
        self._rows = np.array([_row(trial.setting) for trial in self._finished])
        self.typical = math.exp(fmean(math.log(t.result.seconds) for t in trials if not t.setting))
        self.lookup = cache(self._lookup)

    def _lookup(self, setting: Changes) -> tuple[float, Outcome]:
        """Its cost over the baseline's as a logarithm, and the recorded solve most like it."""
        row = np.array([_row(setting)], np.float32)
        cost = fmean(tree.predict(row).item() for tree in self._trees) - self._baseline
        like = self._finished[np.abs(self._rows - row).sum(axis=1).argmin()].result
        return cost * min(len(setting), 1), like

    def gain(self, setting: Changes) -> float:
        """The logarithm of a setting's true speed-up."""
        return -self.lookup(setting)[0]

    def seconds(self, run: int, model: int) -> float:
        return self.typical * random.Random(f"{run} {model}").lognormvariate(0, _MODELS)

    def solve(self, run: int, request: SolveRequest) -> Outcome:
        cost, like = self.lookup(request.setting)
        own = random.Random(f"{run} {request.model} {request.setting[:3]}").gauss(
            0, _MODEL_AND_SETTING
        )
        noise = random.Random(f"{request.seed} {request.setting}").gauss(0, _SEEDS)
        seconds = self.seconds(run, request.model) * math.exp(cost + own + noise)
        course = [Point(p.seconds * seconds / like.seconds, 1, 1 - p.gap) for p in like.course]
        spent, course = min(seconds, request.cap), [p for p in course if p.seconds <= request.cap]
        status = "optimal" if seconds <= request.cap else CAPPED
        return Outcome(status, spent, spent + 0.03, profile=like.profile, course=course)
