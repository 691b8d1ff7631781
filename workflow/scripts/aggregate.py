from pathlib import Path

from branchtune._common.job import job, paths

with job(snakemake):
    from branchtune._experiment.tables import plan_of
    from branchtune._sweep.plan import SweepPlan
    from branchtune._sweep.tables import write_tables

    write_tables(
        plan_of(SweepPlan, snakemake),
        [*map(Path, snakemake.input.solves)],
        **paths(snakemake.output),
    )
