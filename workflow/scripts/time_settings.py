from pathlib import Path

from branchtune._common.job import job

with job(snakemake):
    from branchtune._compare.blocks import solve_blocks
    from branchtune._experiment.tables import plan_of
    from branchtune._study.config import kind_of

    plan = plan_of(kind_of(snakemake.params.experiment).plan, snakemake)
    solve_blocks(plan.comparison, int(snakemake.wildcards.job), Path(snakemake.output[0]))
