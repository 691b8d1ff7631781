from pathlib import Path

from branchtune._compare.judge import write_comparison
from branchtune._study.job import job, paths, read_plan

with job(snakemake):
    plan = read_plan(snakemake.params.experiment, snakemake.input.instances, snakemake.input.survey)
    write_comparison(plan, [*map(Path, snakemake.input.solves)], **paths(snakemake.output))
