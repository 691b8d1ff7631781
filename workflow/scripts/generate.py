from pathlib import Path

from branchtune._experiment.plan import Jobs
from branchtune._experiment.tables import write_instances
from branchtune._store.released import take_over_race
from branchtune._study.config import make_plan, parse_experiment
from branchtune._study.job import job, paths, require_solver

with job(snakemake):
    require_solver(snakemake.params.solver)
    results = Path(snakemake.output.instances).parents[1]
    plan = make_plan(parse_experiment(snakemake.params.experiment), results)
    plan.earlier = take_over_race(plan, parse_experiment, make_plan)
    write_instances(plan, Jobs(*snakemake.params.jobs), **paths(snakemake.output))
