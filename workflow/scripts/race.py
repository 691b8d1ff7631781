from pathlib import Path

from branchtune._race.plan import RacePlan
from branchtune._race.solve import race_stage
from branchtune._study.job import job, plan_of

with job(snakemake):
    stage, worker = snakemake.wildcards.stage, int(snakemake.wildcards.job)
    race_stage(plan_of(RacePlan, snakemake), stage, worker, Path(snakemake.output[0]))
