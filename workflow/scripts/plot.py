from pathlib import Path

from branchtune._experiment.config import FigureOptions
from branchtune._race.figures import draw_race
from branchtune._store.results import results_at
from branchtune._study.job import job
from branchtune._sweep.figures.sweeps import draw_sweep

with job(snakemake):
    [results] = results_at([snakemake.input.manifest])
    draw = draw_race if snakemake.params.is_race else draw_sweep
    draw(results, [*map(Path, snakemake.output)], FigureOptions(**snakemake.params.figure))
