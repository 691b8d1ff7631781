"""What an experiment needs solved, worked out once before any job starts."""

from pathlib import Path
from typing import Any

from branchtune._experiment.plan import Plan, read_plan
from branchtune._race.plan import RacePlan
from branchtune._study.config import Experiment
from branchtune._sweep.plan import SweepPlan

__all__ = ["Plan", "RacePlan", "SweepPlan", "make_plan", "saved_plan"]


def make_plan(experiment: Experiment, results: Path, cores: int = 1) -> Plan:
    return (RacePlan if experiment.budget else SweepPlan)(experiment, results, cores)


def saved_plan(folder: Path) -> Any:
    """The plan as the run made it. Jobs take this one, and so never read all the models."""
    saved = read_plan(folder)
    plan = make_plan(Experiment.model_validate(saved["experiment"]), folder.parent, saved["cores"])
    plan.adopt(saved)
    return plan
