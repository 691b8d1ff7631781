from branchtune._run.job import job, plan_of
from branchtune._store.shards import Task
from branchtune._store.solve import solve_batch

with job(snakemake):
    plan = plan_of(snakemake)
    solve_batch(plan.experiment, map(Task._make, snakemake.params.tasks), plan.folder)
