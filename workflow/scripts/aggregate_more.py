from pathlib import Path

from branchtune._experiment.tables import write_table
from branchtune._study.job import job, read_plan
from branchtune._sweep.tables import OPTIONAL_TABLES

with job(snakemake):
    plan = read_plan(snakemake.params.experiment, snakemake.input.instances, snakemake.input.survey)
    table = OPTIONAL_TABLES[snakemake.wildcards.table](plan, [*map(Path, snakemake.input.solves)])
    write_table(Path(snakemake.output[0]), table)
