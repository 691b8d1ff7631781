"""Writes a learnt rule as data and as code."""

from collections.abc import Iterable
from pathlib import Path

from branchtune._experiment.plugin import as_plugin
from branchtune._learn.config import setup_of
from branchtune._learn.judge import common_parameters
from branchtune._learn.plan import LearningPlan
from branchtune._learn.solve import BatchSolver, learn
from branchtune._store.files import write_json, write_text


def write_rule(plan: LearningPlan, logs: Iterable[Path], learnt: Path, plugin: Path) -> None:
    """Replays the search from its logs, and writes the learnt rule as JSON and as a PySCIPOpt
    plugin."""
    rule = learn(plan, BatchSolver(plan, 0, logs))
    write_json(learnt, rule)
    setup, parameters = setup_of(rule["weights"]), common_parameters(plan)
    hashes = plan.code.for_attach()["files"]
    write_text(plugin, as_plugin(setup, rule["formulas"], parameters, plan.folder, hashes))
