"""Timed solves, and what they say of each other. It knows nothing of SCIP or of files."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from branchtune._rules.outcome import CRASHED, WRONG, Outcome

ModelName = int | str
SEEDS = 10**9
"""Seeds are below this, except those of a tuning run's check."""
AUTO_CAP = 300
"""The seconds for a solve, where neither a budget nor a time limit bounds it."""
MIN_MODELS = 5
"""The fewest models that stand for others like them. With fewer, each solve is a sample."""


class Trial(NamedTuple):
    """One timed solve."""

    model: ModelName
    seed: int
    setting: tuple[str, ...]
    cap: float
    result: Outcome
    worker: int = 0
    machine: str = ""
    started: float = 0.0
    stage: str = "check"
    budget: float = 0.0
    """The budget under which it was made, where an experiment's plans depend on that."""


class Trials:
    """Some trials. `formulations` has the folder of each setting that solves other files."""

    def __init__(
        self, trials: Iterable[Trial] = (), formulations: Mapping[str, str | None] | None = None
    ) -> None:
        self._formulations = formulations or {}
        self.trials: list[Trial] = []
        self.spent = 0.0
        self._of_model = defaultdict[ModelName, list[Trial]](list)
        for trial in trials:
            self.add_trial(trial)

    def add_trial(self, trial: Trial) -> None:
        """Adds a trial, and its CPU time to the time spent."""
        self.trials.append(trial)
        self.spent += trial.result.cpu_seconds
        self._of_model[trial.model].append(trial)

    def alike(self, trial: Trial) -> list[Trial]:
        """All trials of the same model as `trial`."""
        return self._of_model[trial.model]

    def fault(self, trial: Trial) -> str | None:
        """A message if a solve crashed or contradicts another solve of the same file, or else
        None."""
        folder = self._folder_of(trial)
        others = self._of_model[trial.model]
        same_file = [t for t in others if self._folder_of(t) == folder]
        return fault_among(trial, same_file)

    def primal_integral(self, trial: Trial, optimum: float | None) -> float | None:
        """A solve's primal integral, against the optimum or else the best solution of any solve."""
        if optimum is None:
            results = [other.result for other in self.alike(trial) if other.result.verified]
            found = [result.objective for result in results if result.objective is not None]
            optimum = min(found, key=lambda value: trial.result.sense * value, default=None)
        return trial.result.primal_integral(optimum, trial.cap if trial.cap < math.inf else None)

    def _folder_of(self, trial: Trial) -> str | None:
        """The folder of the other formulation that a trial solved, or None for the usual models."""
        return self._formulations.get("; ".join(trial.setting))


def fault_among(trial: Trial, others: Iterable[Trial]) -> str | None:
    """A message if a solve crashed or contradicts `others`, solves of its model, or else None.

    A verified solution refutes any bound beyond it, and an unverified one is doubted where it beats
    the bound of the solve with the best verified one.
    """
    result = trial.result
    if result.status == CRASHED:
        return f"SCIP crashed on {trial.model}"
    if result.status == WRONG:
        return f"SCIP proved a bound for {trial.model} that a known solution beats"
    solved = [t.result for t in others if t.result.verified and t.result.objective is not None]
    if not solved:
        return None
    best = min(solved, key=lambda other: other.sense * (other.objective or 0))
    is_refuted = result.is_refuted_by(best.objective)
    is_doubted = not result.verified and best.is_refuted_by(result.objective)
    if not (is_refuted or is_doubted):
        return None
    said = result.status if result.objective is None else f"{result.objective:.10g}"
    return f"SCIP reported {said} for {trial.model}, not {best.objective:.10g}"
