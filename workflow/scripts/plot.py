from pathlib import Path

from branchtune._compare.report import draw_comparison
from branchtune._experiment.config import FigureOptions
from branchtune._race.report import draw_race
from branchtune._store.results import results_at
from branchtune._study.job import job
from branchtune._sweep.figures import draw_sweep

with job(snakemake):
    [results] = results_at([snakemake.input.manifest])
    draw = {"sweep": draw_sweep, "race": draw_race, "compared": draw_comparison}[
        snakemake.params.kind
    ]
    draw(results, [*map(Path, snakemake.output)], FigureOptions(**snakemake.params.figure))
