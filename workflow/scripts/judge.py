from pathlib import Path

from branchtune._race.judge import write_race
from branchtune._race.plan import RacePlan
from branchtune._study.job import job, paths, plan_of

with job(snakemake):
    write_race(
        plan_of(RacePlan, snakemake),
        [*map(Path, snakemake.input.solves)],
        **paths(snakemake.output),
    )
