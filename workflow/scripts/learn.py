from pathlib import Path

from branchtune._common.job import job

with job(snakemake):
    from branchtune._experiment.tables import plan_of
    from branchtune._learn.plan import LearningPlan
    from branchtune._learn.solve import learn

    learn(plan := plan_of(LearningPlan, snakemake), int(snakemake.wildcards.job))
    plan.search_log().copy_to(Path(snakemake.output[0]))
