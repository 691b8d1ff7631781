from pathlib import Path

from branchtune._compare.plan import ComparisonPlan
from branchtune._compare.solve import solve_turns
from branchtune._study.job import job, plan_of

with job(snakemake):
    plan = plan_of(ComparisonPlan, snakemake)
    solve_turns(plan, int(snakemake.wildcards.job), Path(snakemake.output[0]))
