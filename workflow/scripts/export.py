from pathlib import Path

from branchtune._experiment.tables import write_models
from branchtune._study.job import job, read_plan

with job(snakemake):
    plan = read_plan(snakemake.params.experiment, snakemake.input.instances, snakemake.input.survey)
    write_models(plan, Path(snakemake.output[0]))
