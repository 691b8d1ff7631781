from pathlib import Path

from branchtune._study.job import job, paths, read_plan
from branchtune._sweep.tables import write_tables

with job(snakemake):
    plan = read_plan(snakemake.params.experiment, snakemake.input.instances, snakemake.input.survey)
    write_tables(plan, [*map(Path, snakemake.input.solves)], **paths(snakemake.output))
