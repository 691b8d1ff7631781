from pathlib import Path

from branchtune._store.results import declared_results
from branchtune._study.job import job
from branchtune._sweep.figures import draw_generalization

with job(snakemake):
    [results] = declared_results(snakemake.input).values()
    draw_generalization(results, [*map(Path, snakemake.output)])
