from pathlib import Path

from branchtune._common.job import job

with job(snakemake):
    from branchtune._experiment.tables import plan_of
    from branchtune._learn.plan import LearningPlan
    from branchtune._learn.solve import search_share

    plan = plan_of(LearningPlan, snakemake)
    search_share(plan, int(snakemake.wildcards.job), Path(snakemake.output[0]))
