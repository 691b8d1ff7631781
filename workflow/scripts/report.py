from pathlib import Path

from branchtune._study.job import job
from branchtune._study.report import write_report
from branchtune._sweep.analysis.write import write_claims

with job(snakemake):
    params, folder = snakemake.params, Path(snakemake.params.results)
    write_claims([folder / name for name in params.swept], folder / "claims.json")
    write_report(folder, params.experiments, params.comparisons)
