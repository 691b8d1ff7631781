from branchtune._experiment.tables import write_instances
from branchtune._study.job import job, plan_of

with job(snakemake):
    write_instances(plan_of(snakemake))
