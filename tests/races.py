"""Runs races for tests, in this process."""

import contextlib
import io

from programs import experiment
from studies import write_models

import branchtune
from branchtune._experiment.tables import write_instances
from branchtune._race.search import STAGES
from branchtune._race.solve import race_stage
from branchtune._race.write import write_race
from branchtune._study.kinds import make_plan


def raced(folder, models=1, **keys):
    keys["instances"] = keys.get("instances") or write_models(folder / "models", models)
    plan = make_plan(experiment(**{"budget": 3, "samples": None, **keys}), folder)
    plan.check()
    plan.save()
    write_instances(plan)
    with contextlib.redirect_stdout(io.StringIO()):
        for stage in STAGES:
            race_stage(plan, stage, 0)
    write_race(plan)
    return branchtune.Results(plan.folder)
