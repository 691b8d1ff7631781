from branchtune._study.job import job, plan_of
from branchtune._sweep.solve import solve_tasks

with job(snakemake):
    plan = plan_of(snakemake)
    solve_tasks(plan, plan.jobs[int(snakemake.wildcards.job)])
