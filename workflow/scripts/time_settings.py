from pathlib import Path

from branchtune._common.job import job

with job(snakemake):
    from branchtune._compare.plan import ComparisonPlan
    from branchtune._compare.solve import solve_turns
    from branchtune._experiment.tables import plan_of

    plan = plan_of(ComparisonPlan, snakemake)
    solve_turns(plan, int(snakemake.wildcards.job), Path(snakemake.output[0]))
