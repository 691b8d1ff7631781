from pathlib import Path

from branchtune._common.job import job, paths

with job(snakemake):
    from branchtune._compare.judge import write_comparison
    from branchtune._experiment.tables import plan_of
    from branchtune._study.config import kind_of

    plan = plan_of(kind_of(snakemake.params.experiment).plan, snakemake)
    write_comparison(plan, [*map(Path, snakemake.input.solves)], **paths(snakemake.output))
