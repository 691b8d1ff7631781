from pathlib import Path

from branchtune._common.job import job

with job(snakemake):
    from branchtune._experiment.config import FigureOptions
    from branchtune._store.results import declared_results

    [results] = declared_results(snakemake.input).values()
    if snakemake.params.kind == "sweep":
        from branchtune._sweep.figures import draw_sweep as draw
    elif snakemake.params.kind == "race":
        from branchtune._race.report import draw_race as draw
    elif snakemake.params.kind == "learning":
        from branchtune._learn.report import draw_learning as draw
    else:
        from branchtune._compare.figures import draw_overview as draw
    draw(results, [*map(Path, snakemake.output)], FigureOptions(**snakemake.params.figure))
