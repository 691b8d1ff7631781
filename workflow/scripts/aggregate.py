from pathlib import Path

from branchtune._common.job import job, paths

with job(snakemake):
    from branchtune._experiment.tables import read_plan
    from branchtune._sweep.analysis.cost_column import add_costs
    from branchtune._sweep.plan import SweepPlan
    from branchtune._sweep.tables import write_tables

    given = snakemake.input
    plan = read_plan(SweepPlan, snakemake.params.experiment, given.instances, given.survey)
    solves, peers = [*map(Path, given.solves)], [*map(Path, given.peers)]
    write_tables(plan, solves, peers=peers, **paths(snakemake.output))
    add_costs(plan.folder)
