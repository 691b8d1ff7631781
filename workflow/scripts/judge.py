from branchtune._race.write import write_race
from branchtune._study.job import job, plan_of

with job(snakemake):
    write_race(plan_of(snakemake))
