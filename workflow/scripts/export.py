from pathlib import Path

from branchtune._common.job import job

with job(snakemake):
    from branchtune._experiment.tables import plan_of, write_models
    from branchtune._study.config import kind_of

    plan = plan_of(kind_of(snakemake.params.experiment).plan, snakemake)
    write_models(plan, Path(snakemake.output[0]))
