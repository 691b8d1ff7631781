from pathlib import Path

from branchtune._common.job import job

with job(snakemake):
    from branchtune._compare.figures import draw_cactus, draw_profile
    from branchtune._experiment.config import FigureOptions
    from branchtune._store.results import declared_results

    [results] = declared_results(snakemake.input).values()
    options = FigureOptions(**snakemake.params.figure)
    draw_profile(results, [*map(Path, snakemake.output.profile)], options)
    draw_cactus(results, [*map(Path, snakemake.output.cactus)], options)
