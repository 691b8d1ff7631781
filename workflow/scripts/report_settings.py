from pathlib import Path

from branchtune._common.job import job

with job(snakemake):
    from branchtune._store.results import declared_results
    from branchtune._study.report import write_comparison_report

    [results] = declared_results(snakemake.input).values()
    pictures = Path(snakemake.input.figure), Path(snakemake.input.cactus)
    write_comparison_report(Path(snakemake.output[0]), results, pictures)
