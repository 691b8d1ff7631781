from pathlib import Path

from branchtune._store.results import results_at
from branchtune._study.job import job
from branchtune._study.report import write_comparison_report

with job(snakemake):
    [results] = results_at([snakemake.input.manifest])
    write_comparison_report(Path(snakemake.output[0]), results, Path(snakemake.input.figure))
