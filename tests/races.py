"""Runs races for tests, in this process."""

import contextlib
import io

from programs import experiment
from studies import files, generate, write_models

import branchtune
from branchtune._experiment.tables import read_plan
from branchtune._race.export import write_race
from branchtune._race.search import STAGES
from branchtune._race.solve import race_stage
from branchtune._study.config import make_plan


def raced(folder, models=1, **keys):
    keys["instances"] = keys.get("instances") or write_models(folder / "models", models)
    plan = make_plan(experiment(**{"budget": 3, "samples": None, **keys}), folder)
    plan = read_plan(type(plan), plan.experiment.as_config(), **generate(plan))
    events = plan.folder / "events.log"
    with contextlib.redirect_stdout(io.StringIO()):
        for stage in STAGES:
            race_stage(plan, stage, 0, events)
    outputs = files(plan, trials="trials.parquet", manifest="manifest.json", tuned="tuned.json")
    write_race(plan, [events], **outputs, **files(plan, settings="tuned.set", code="tuned.py"))
    return branchtune.Results(plan.folder)
