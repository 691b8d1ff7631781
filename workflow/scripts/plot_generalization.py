from pathlib import Path

from branchtune._common.job import job

with job(snakemake):
    from branchtune._store.results import declared_results
    from branchtune._sweep.figures import draw_generalization

    [results] = declared_results(snakemake.input).values()
    draw_generalization(results, [*map(Path, snakemake.output)])
