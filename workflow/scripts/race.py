from branchtune._run.job import job, plan_of
from branchtune._solving.race import race_stage

with job(snakemake):
    race_stage(plan_of(snakemake), snakemake.wildcards.stage, int(snakemake.wildcards.job))
