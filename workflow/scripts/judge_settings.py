from pathlib import Path

from branchtune._common.job import job, paths

with job(snakemake):
    from branchtune._compare.judge import write_comparison
    from branchtune._compare.plan import ComparisonPlan
    from branchtune._experiment.tables import plan_of

    plan = plan_of(ComparisonPlan, snakemake)
    write_comparison(plan, [*map(Path, snakemake.input.solves)], **paths(snakemake.output))
