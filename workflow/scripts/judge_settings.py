from pathlib import Path

from branchtune._compare.judge import write_comparison
from branchtune._compare.plan import ComparisonPlan
from branchtune._study.job import job, paths, plan_of

with job(snakemake):
    plan = plan_of(ComparisonPlan, snakemake)
    write_comparison(plan, [*map(Path, snakemake.input.solves)], **paths(snakemake.output))
