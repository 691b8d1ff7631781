from pathlib import Path

from branchtune._analysis.write import write_claims
from branchtune._report import write_report
from branchtune._run.job import job

with job(snakemake):
    params, folder = snakemake.params, Path(snakemake.params.results)
    write_claims([folder / name for name in params.swept], folder / "claims.json")
    write_report(folder, params.experiments, params.comparisons)
