from pathlib import Path

from branchtune._common.job import job, paths

with job(snakemake):
    from branchtune._experiment.tables import plan_of
    from branchtune._sweep.plan import SweepPlan
    from branchtune._sweep.tables import write_tables

    plan, given = plan_of(SweepPlan, snakemake), snakemake.input
    solves, peers = [*map(Path, given.solves)], [*map(Path, given.peers)]
    write_tables(plan, solves, peers=peers, **paths(snakemake.output))
