from pathlib import Path

from branchtune._store.results import results_at
from branchtune._study.job import job
from branchtune._study.report import write_report
from branchtune._sweep.analysis.tuning import write_claims

with job(snakemake):
    given, claims = snakemake.input, Path(snakemake.output.claims)
    write_claims(results_at(given.papers), claims)
    write_report(
        Path(snakemake.output.page),
        results_at(given.races),
        results_at(given.sweeps),
        dict(zip(snakemake.params.names, map(Path, given.figures), strict=True)),
        [*map(Path, given.comparisons)],
        claims,
        [*map(Path, given.overlay)],
    )
