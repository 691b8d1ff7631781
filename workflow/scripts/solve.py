from pathlib import Path

from branchtune._common.job import job

with job(snakemake):
    from branchtune._experiment.tables import plan_of
    from branchtune._sweep.plan import SweepPlan
    from branchtune._sweep.solve import solve_share

    plan = plan_of(SweepPlan, snakemake)
    jobs = plan.resolved.jobs._replace(number=int(snakemake.wildcards.jobs))
    solve_share(plan, int(snakemake.wildcards.job), jobs, Path(snakemake.output[0]))
