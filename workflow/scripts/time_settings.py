from pathlib import Path

from branchtune._compare.solve import solve_turns
from branchtune._study.job import job, read_plan

with job(snakemake):
    plan = read_plan(snakemake.params.experiment, snakemake.input.instances, snakemake.input.survey)
    plan.cores = int(snakemake.wildcards.jobs)
    solve_turns(plan, int(snakemake.wildcards.job), Path(snakemake.output[0]))
