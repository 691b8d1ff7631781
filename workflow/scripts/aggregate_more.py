from pathlib import Path

from branchtune._common.job import job

with job(snakemake):
    from branchtune._experiment.tables import plan_of
    from branchtune._sweep.plan import SweepPlan
    from branchtune._sweep.tables import join

    plan, solves = plan_of(SweepPlan, snakemake), [*map(Path, snakemake.input.solves)]
    join(plan, solves, snakemake.wildcards.table, Path(snakemake.output[0]))
