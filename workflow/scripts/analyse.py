from branchtune._analysis.write import write_analysis
from branchtune._run.job import folder_of, job

with job(snakemake):
    write_analysis(folder_of(snakemake))
