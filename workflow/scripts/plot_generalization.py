from pathlib import Path

from branchtune._store.results import results_at
from branchtune._study.job import job
from branchtune._sweep.figures import draw_generalization

with job(snakemake):
    [results] = results_at([snakemake.input.manifest])
    draw_generalization(results, [*map(Path, snakemake.output)])
