from branchtune._analysis.write import write_analysis
from branchtune._run.job import RESULTS, job

with job(snakemake):
    write_analysis(RESULTS / snakemake.wildcards.experiment)
