from pathlib import Path

from branchtune._study.job import job, read_plan
from branchtune._sweep.solve import solve_batch

with job(snakemake):
    plan = read_plan(snakemake.params.experiment, snakemake.input.instances, snakemake.input.survey)
    tasks = plan.tasks_of_job(int(snakemake.wildcards.job), int(snakemake.wildcards.jobs))
    solve_batch(plan, tasks, Path(snakemake.output[0]))
