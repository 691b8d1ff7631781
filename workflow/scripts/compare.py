from pathlib import Path

from branchtune._experiment.config import FigureOptions
from branchtune._store.results import declared_results
from branchtune._study.job import job
from branchtune._sweep.figures import draw_side_by_side

with job(snakemake):
    draw_side_by_side(
        snakemake.wildcards.comparison.replace("_", " "),
        [*declared_results(snakemake.input).values()],
        [*map(Path, snakemake.output)],
        FigureOptions(**snakemake.params.figure),
    )
