"""Carries out what `compare` and `learn` request, through the workflow's steps, in this process."""

import contextlib
import io
from pathlib import Path
from unittest.mock import patch

from programs import packing_lp
from studies import files, generate

from branchtune import Results
from branchtune._commands.carry_out import config_of
from branchtune._commands.requests import comparing, learning
from branchtune._compare.blocks import solve_blocks
from branchtune._compare.judge import Judge
from branchtune._compare.tables import write_comparison
from branchtune._experiment.tables import read_plan
from branchtune._learn.export import write_rule
from branchtune._learn.judge import write_check
from branchtune._study.config import make_plan
from branchtune._study.migration import upgrade
from branchtune._tune import _plain

LEAN = {"separating/maxroundsroot": 0, "separating/maxrounds": 0, "presolving/maxrestarts": 0}
OUTPUTS = {
    "trials": "trials.parquet",
    "manifest": "manifest.json",
    "compared": "compared.parquet",
    "csv": "compared.csv",
    "latex": "compared.tex",
    "tuned": "tuned.json",
}


def knapsack_files(folder="models", count=2, items=14, first=0):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for index in range(count):
        Path(folder, f"m{index}.lp").write_text(packing_lp(first + index, items, 4))
    return str(folder)


def planned(request):
    """The request's plan as the command has it, before anything is written."""
    [experiment] = config_of(request).experiments
    return make_plan(experiment, Path("results"))


def as_a_job_has_it(plan):
    plan, _ = upgrade(plan)
    return read_plan(type(plan), plan.experiment.as_config(), **generate(plan))


def one_round(plan):
    """Times each model once, where a comparison without a budget would go on to twelve blocks."""
    events = plan.folder / "events.log"
    with (
        contextlib.redirect_stdout(io.StringIO()),
        patch("branchtune._compare.blocks.AUTO_BLOCKS", 1),
    ):
        solve_blocks(plan.comparison, 0, events)
    return [events]


def compared(models, *contenders, **options):
    plan = as_a_job_has_it(planned(comparing(_plain(models), _plain(contenders), **options)))
    write_comparison(plan, Judge(plan.comparison, one_round(plan)), files(plan, **OUTPUTS))
    return Results(plan.folder)


def learnt(models, **options):
    plan = as_a_job_has_it(planned(learning(models, **{"solves": 20, **options})))
    with contextlib.redirect_stdout(io.StringIO()):
        write_rule(plan, [], **files(plan, learnt="learnt.json", plugin="rule.py"))
    write_check(plan, one_round(plan), files(plan, **OUTPUTS))
    return Results(plan.folder)
