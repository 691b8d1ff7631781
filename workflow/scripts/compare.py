from pathlib import Path

from branchtune._common.job import job

with job(snakemake):
    from branchtune._experiment.config import FigureOptions
    from branchtune._store.results import declared_results
    from branchtune._sweep.figures import draw_side_by_side

    draw_side_by_side(
        snakemake.wildcards.comparison.replace("_", " "),
        [*declared_results(snakemake.input).values()],
        [*map(Path, snakemake.output)],
        FigureOptions(**snakemake.params.figure),
    )
