from branchtune._analysis.write import write_claims
from branchtune._report import write_report
from branchtune._run.job import RESULTS, job

with job(snakemake):
    names = snakemake.params.experiments
    write_claims([RESULTS / name for name in names], RESULTS / "claims.json")
    write_report(RESULTS, names, snakemake.params.comparisons)
