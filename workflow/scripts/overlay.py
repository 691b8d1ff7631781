from pathlib import Path

from branchtune._common.job import job

with job(snakemake):
    from branchtune._experiment.config import FigureOptions
    from branchtune._store.results import declared_results
    from branchtune._sweep.analysis.agreement import write_agreement
    from branchtune._sweep.config import experiment_of
    from branchtune._sweep.figures import draw_with_evidence
    from branchtune._sweep.paper import figure_number
    from branchtune._sweep.paper_figures import draw_overlay

    given, output = snakemake.input, snakemake.output
    ours = [*declared_results(given.ours).values()]
    others = [
        results
        for results in declared_results(given.other_solver).values()
        if "sweeps" in results.manifest["config"] and figure_number(experiment_of(results))
    ]
    both = sorted([*ours, *others], key=lambda results: results.folder.name)
    write_agreement(both, Path(output.agreement))
    draw_overlay(both, [Path(output.pdf), Path(output.png)])
    for results, bands in zip(ours, output.bands, strict=True):
        draw_with_evidence(results, [Path(bands)], FigureOptions())
