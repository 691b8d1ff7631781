from pathlib import Path

from branchtune._common.job import job, paths

with job(snakemake):
    from branchtune._compare.judge import Judge
    from branchtune._compare.plan import ComparisonPlan
    from branchtune._compare.tables import write_comparison
    from branchtune._experiment.tables import plan_of
    from branchtune._learn.judge import write_check
    from branchtune._learn.plan import LearningPlan

    events, outputs = [*map(Path, snakemake.input.solves)], paths(snakemake.output)
    if snakemake.params.kind == "learning":
        write_check(plan_of(LearningPlan, snakemake), events, outputs)
    else:
        plan = plan_of(ComparisonPlan, snakemake)
        write_comparison(plan, Judge(plan.comparison, events), outputs)
