from pathlib import Path

from branchtune._study.job import job, plan_of
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.solve import solve_share

with job(snakemake):
    plan = plan_of(SweepPlan, snakemake)
    jobs = plan.resolved.jobs._replace(number=int(snakemake.wildcards.jobs))
    solve_share(plan, int(snakemake.wildcards.job), jobs, Path(snakemake.output[0]))
