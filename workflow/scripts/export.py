from pathlib import Path

from branchtune._experiment.tables import write_models
from branchtune._study.config import kind_of
from branchtune._study.job import job, plan_of

with job(snakemake):
    plan = plan_of(kind_of(snakemake.params.experiment).plan, snakemake)
    write_models(plan, Path(snakemake.output[0]))
