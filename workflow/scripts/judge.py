from pathlib import Path

from branchtune._race.judge import write_race
from branchtune._study.job import job, paths, read_plan

with job(snakemake):
    plan = read_plan(snakemake.params.experiment, snakemake.input.instances, snakemake.input.survey)
    write_race(plan, [*map(Path, snakemake.input.solves)], **paths(snakemake.output))
