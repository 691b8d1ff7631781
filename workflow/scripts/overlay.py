from pathlib import Path

from branchtune._common.job import job

with job(snakemake):
    from branchtune._experiment.config import FigureOptions
    from branchtune._store.results import declared_results
    from branchtune._sweep.analysis.tuning import write_agreement
    from branchtune._sweep.figures import draw_with_evidence
    from branchtune._sweep.paper_figures import draw_overlay

    experiments, output = [*declared_results(snakemake.input).values()], snakemake.output
    write_agreement(experiments, Path(output.agreement))
    draw_overlay(experiments, [Path(output.pdf), Path(output.png)])
    for results, bands in zip(experiments, output.bands, strict=True):
        draw_with_evidence(results, [Path(bands)], FigureOptions())
