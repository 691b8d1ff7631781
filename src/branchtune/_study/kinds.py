"""The one place that tells a sweep from a race."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from branchtune._experiment.config import Experiment
from branchtune._experiment.plan import Kind, Plan
from branchtune._race import progress, wording
from branchtune._race.compare.plan import COMPARISON
from branchtune._race.config import RaceExperiment
from branchtune._race.plan import RacePlan
from branchtune._sweep import progress as terminal
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.progress import SweepWatcher

SWEEP = Kind(SweepExperiment, SweepPlan, terminal.announce, SweepWatcher, terminal.conclude)
RACE = Kind(RaceExperiment, RacePlan, progress.announce, progress.RaceWatcher, wording.conclude)


def kind_of(experiment: Experiment | Mapping[str, Any]) -> Kind:
    if (keys := dict(experiment)).get("budget") is None:
        return SWEEP
    return COMPARISON if "compare" in keys else RACE


def parse_experiment(given: Any) -> Any:
    return kind_of(given).experiment.model_validate(given) if isinstance(given, dict) else given


def make_plan(experiment: Experiment, results: Path, cores: int = 1) -> Plan:
    return kind_of(experiment).plan(experiment, results, cores)
