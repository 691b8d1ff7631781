from pathlib import Path

from branchtune._common.job import job

with job(snakemake):
    from branchtune._store.results import declared_results
    from branchtune._study.report import write_comparison_report

    [results] = declared_results(snakemake.input).values()
    write_comparison_report(Path(snakemake.output[0]), results, Path(snakemake.input.figure))
