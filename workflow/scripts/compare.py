from pathlib import Path

from branchtune._experiment.config import FigureOptions
from branchtune._store.results import results_at
from branchtune._study.job import job
from branchtune._sweep.figures import draw_comparison

with job(snakemake):
    draw_comparison(
        snakemake.wildcards.comparison.replace("_", " "),
        results_at(snakemake.input.manifests),
        [*map(Path, snakemake.output)],
        FigureOptions(**snakemake.params.figure),
    )
