from branchtune._run.job import job, plan_of
from branchtune._tables.common import write_instances

with job(snakemake):
    write_instances(plan_of(snakemake))
