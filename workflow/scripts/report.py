from pathlib import Path

from branchtune._common.job import job

with job(snakemake):
    from branchtune._store.results import declared_results
    from branchtune._study.report import write_report
    from branchtune._sweep.analysis.tuning import write_claims

    given, claims = snakemake.input, Path(snakemake.output.claims)
    found, names = declared_results(given), snakemake.params
    write_claims([found[name] for name in names.papers], claims)
    write_report(
        Path(snakemake.output.page),
        [found[name] for name in names.races],
        [found[name] for name in names.sweeps],
        dict(zip(names.experiments, map(Path, given.figures), strict=True)),
        [*map(Path, given.comparisons)],
        claims,
        [*map(Path, given.overlay)],
    )
