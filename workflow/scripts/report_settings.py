from pathlib import Path

from branchtune._store.results import declared_results
from branchtune._study.job import job
from branchtune._study.report import write_comparison_report

with job(snakemake):
    [results] = declared_results(snakemake.input).values()
    write_comparison_report(Path(snakemake.output[0]), results, Path(snakemake.input.figure))
