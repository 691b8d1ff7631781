from pathlib import Path

from branchtune._race.solve import race_stage
from branchtune._study.job import job, read_plan

with job(snakemake):
    plan = read_plan(snakemake.params.experiment, snakemake.input.instances, snakemake.input.survey)
    plan.cores, worker = int(snakemake.wildcards.jobs), int(snakemake.wildcards.job)
    race_stage(plan, snakemake.wildcards.stage, worker, Path(snakemake.output[0]))
