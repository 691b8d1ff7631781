from branchtune._race.solve import race_stage
from branchtune._study.job import job, plan_of

with job(snakemake):
    race_stage(plan_of(snakemake), snakemake.wildcards.stage, int(snakemake.wildcards.job))
