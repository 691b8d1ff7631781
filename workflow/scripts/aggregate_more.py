from pathlib import Path

from branchtune._study.job import job, plan_of
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.tables import join

with job(snakemake):
    plan, solves = plan_of(SweepPlan, snakemake), [*map(Path, snakemake.input.solves)]
    join(plan, solves, snakemake.wildcards.table, Path(snakemake.output[0]))
