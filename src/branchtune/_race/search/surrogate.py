"""A Gaussian process for the logarithm of a solve's cost.

It is the sum of a level for the model, one for the machine, an effect for each change, and a part
that similar settings share, which lets two changes pay only together. So any two solves can be
compared, and every solve says something about every setting that shares a change with it.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve, cholesky, solve_triangular

from branchtune._compare.goals import GoalCosts
from branchtune._compare.trials import ModelName, Trial
from branchtune._race.search.space import Changes

Floats = NDArray[np.float64]

# Standard deviations before any solve, in the logarithm of the cost.
_LEVEL, _MODEL, _MACHINE = 5.0, 1.0, 0.2
_CHANGE = 0.3
"""The deviation of one change's effect."""
_TOGETHER = 0.4
"""The deviation of the part that similar settings share."""
_ALONE = 0.15
"""The deviation of what only a setting's own solves can show."""
_STOPPED = 0.3
"""The deviation of the cost that a stopped solve is charged."""
_REACH = 5
"""Settings stop being similar when they differ in so many changes."""
_OWN = 0.15
"""The variance of a setting's effect on one model, as a share of that on the whole family."""
_SCALES, _NOISES = (0.15, 0.7, 1.2, 2.0, 3.5), (0.03, 0.1, 0.2, 0.35, 0.6)
"""How much settings and seeds matter differs by family and goal. The solves choose among these."""


class Observation(NamedTuple):
    """What the surrogate learns from one solve."""

    setting: Changes
    model: ModelName
    machine: str
    log_cost: float
    stopped: bool


def observation(trial: Trial, costs: GoalCosts) -> Observation:
    """Converts a trial to a data point of the Gaussian process, with the penalty for a stopped
    solve in its log cost."""
    log_cost = math.log(costs.penalised(trial))
    return Observation(trial.setting, trial.model, trial.machine, log_cost, costs.is_stopped(trial))


class Scales(NamedTuple):
    """How much settings matter on a family, and the deviation of one solve's log cost."""

    scale: float = 1.0
    noise: float = 0.35


class Surrogate:
    """Predicts the cost of settings from the solves so far."""

    def __init__(
        self,
        changes: Sequence[str],
        seen: Sequence[Observation],
        shape: Scales | None = None,
    ) -> None:
        """Fits the Gaussian process to the solves `seen`, with one feature for each of `changes`.

        Without the hyperparameters `shape` it picks the likeliest, which takes twenty times as
        long.
        """
        self._column = {name: column for column, name in enumerate(changes)}
        settings, models, machines, costs, stopped = zip(*seen, strict=True)
        self._x, self._models = self._rows(settings), list(dict.fromkeys(models))
        self._model_of, machine_of = _numbered(models), _numbered(machines)
        same_model = self._model_of[:, None] == self._model_of
        same_machine = machine_of[:, None] == machine_of
        self._costs_of: dict[Changes, dict[ModelName, float]] = {}
        self._shared = self._kernel(self._x, self._x) * (1 + _OWN * same_model)
        self._levels = _LEVEL**2 + _MODEL**2 * same_model + _MACHINE**2 * same_machine
        self._levels += np.diag(_STOPPED**2 * np.array(stopped))
        self._costs = np.array(costs)
        shapes = itertools.starmap(Scales, itertools.product(_SCALES, _NOISES))
        self.shape = shape or max(shapes, key=self._fit)
        self._fit(self.shape)

    def _fit(self, shape: Scales) -> float:
        """Fits the Gaussian process with the hyperparameters `shape`, and returns their log
        posterior probability, up to a constant."""
        self._scale, usual = shape.scale, Scales()
        noise = shape.noise**2 * np.eye(len(self._costs))
        self._root = cholesky(shape.scale**2 * self._shared + self._levels + noise, lower=True)
        self._weights = cho_solve((self._root, True), self._costs)
        unusual = sum(math.log(own / other) ** 2 for own, other in zip(shape, usual, strict=True))
        return float(
            -self._costs @ self._weights / 2 - np.log(self._root.diagonal()).sum() - unusual
        )

    def against(self, reference: Changes, settings: Sequence[Changes]) -> tuple[Floats, Floats]:
        """The predicted means and standard deviations of each setting's log cost minus the
        reference's, over all models."""
        x, origin = self._rows(settings), self._rows([reference])
        cross = self._scale**2 * (self._kernel(x, self._x) - self._kernel(origin, self._x))
        mean = cross @ self._weights
        apart = np.abs(x - origin).sum(axis=1)
        before = self._scale**2 * (_CHANGE**2 * apart + 2 * (_shared(0) - _shared(apart)))
        learnt = (solve_triangular(self._root, cross.T, lower=True) ** 2).sum(axis=0)
        # Rounded, so that settings which tie are tried in the same order on every processor.
        return mean.round(6), np.sqrt(np.maximum(before - learnt, 0)).round(6)

    def cost(self, setting: Changes, model: ModelName) -> float:
        """The predicted median cost of a setting on a model that has been solved before."""
        if setting not in self._costs_of:
            x = self._rows([setting])
            shared = self._scale**2 * self._kernel(x, self._x)[0] * self._weights
            level = shared.sum() + _LEVEL**2 * self._weights.sum()
            own = np.bincount(self._model_of, _OWN * shared + _MODEL**2 * self._weights)
            self._costs_of[setting] = dict(zip(self._models, np.exp(level + own), strict=True))
        return float(self._costs_of[setting][model])

    def _rows(self, settings: Sequence[Changes]) -> Floats:
        """Encodes settings as a 0/1 matrix, with a row for each setting and a column for each
        change."""
        rows = np.zeros((len(settings), len(self._column)))
        for row, setting in enumerate(settings):
            for name in setting:
                if name in self._column:
                    rows[row, self._column[name]] = 1
        return rows

    def _kernel(self, first: Floats, second: Floats) -> Floats:
        """The covariance of each of the first settings with each of the second."""
        common = first @ second.T
        apart = first.sum(axis=1)[:, None] + second.sum(axis=1) - 2 * common
        return np.asarray(_CHANGE**2 * common + _shared(apart))


def _shared(apart: Floats | float) -> Floats:
    """The part of two settings' covariance that depends only on `apart`, the number of changes in
    which they differ."""
    return np.asarray(_TOGETHER**2 * np.exp(-apart / _REACH) + _ALONE**2 * (apart < 1e-9))


def _numbered(labels: Sequence[object]) -> NDArray[np.int_]:
    """A number for each label, which equal labels share."""
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    return np.array([numbers[label] for label in labels])
