from pathlib import Path

from branchtune._study.job import job, paths, plan_of
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.tables import write_tables

with job(snakemake):
    write_tables(
        plan_of(SweepPlan, snakemake),
        [*map(Path, snakemake.input.solves)],
        **paths(snakemake.output),
    )
