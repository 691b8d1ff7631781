from branchtune._study.job import folder_of, job
from branchtune._sweep.analysis.write import write_analysis

with job(snakemake):
    write_analysis(folder_of(snakemake))
