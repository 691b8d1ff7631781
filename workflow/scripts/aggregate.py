from branchtune._experiment.tables import write_instances
from branchtune._study.job import job, plan_of
from branchtune._sweep.tables import write_tables

with job(snakemake):
    write_instances(plan := plan_of(snakemake))
    write_tables(plan)
