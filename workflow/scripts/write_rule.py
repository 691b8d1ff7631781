from pathlib import Path

from branchtune._common.job import job, paths

with job(snakemake):
    from branchtune._experiment.tables import plan_of
    from branchtune._learn.export import write_rule
    from branchtune._learn.plan import LearningPlan

    plan, logs = plan_of(LearningPlan, snakemake), [*map(Path, snakemake.input.solves)]
    write_rule(plan, logs, **paths(snakemake.output))
