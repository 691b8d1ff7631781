"""A library's model in place of the race's own, for the replay: a random forest, as SMAC3 has."""

import math
from collections.abc import Sequence

import numpy as np
from sklearn.ensemble import RandomForestRegressor

from branchtune._compare.trials import ModelName
from branchtune._race.search.space import Changes
from branchtune._race.search.surrogate import Floats, Observation, Scales


class Forest:
    shape = Scales()

    def __init__(self, changes: Sequence[str], seen: Sequence[Observation], *_: object):
        self._changes, self._models = list(changes), list({each.model: 0 for each in seen})
        x = np.vstack([self._rows([each.setting], [each.model]) for each in seen])
        forest = RandomForestRegressor(10, max_features=5 / 6, random_state=0)
        self._trees = [t.tree_ for t in forest.fit(x, [each.log_cost for each in seen]).estimators_]

    def against(self, reference: Changes, settings: Sequence[Changes]) -> tuple[Floats, Floats]:
        costs = self._by_tree([reference, *settings], self._models)
        differences = costs[:, 1:] - costs[:, :1]
        return differences.mean(axis=0), differences.std(axis=0)

    def cost(self, setting: Changes, model: ModelName) -> float:
        return math.exp(self._by_tree([setting], [model]).mean())

    def _by_tree(self, settings: Sequence[Changes], models: Sequence[ModelName]) -> Floats:
        x = self._rows(settings, models)
        costs = np.array([tree.predict(x) for tree in self._trees])
        return costs.reshape(len(costs), len(settings), len(models)).mean(axis=2)

    def _rows(self, settings: Sequence[Changes], models: Sequence[ModelName]) -> Floats:
        changes = [[name in setting for name in self._changes] for setting in settings]
        which = [[model == known for known in self._models] for model in models]
        return np.array([own + other for own in changes for other in which], np.float32)
