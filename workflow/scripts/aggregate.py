from branchtune._study.job import job, plan_of
from branchtune._sweep.tables import write_tables

with job(snakemake):
    write_tables(plan_of(snakemake))
