from branchtune._planning.tasks import Task
from branchtune._run.job import job, plan_of
from branchtune._solving.sweep import solve_tasks

with job(snakemake):
    plan = plan_of(snakemake)
    solve_tasks(plan.experiment, map(Task._make, snakemake.params.tasks), plan.folder)
