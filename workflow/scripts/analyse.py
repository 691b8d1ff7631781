from branchtune._store.results import results_at
from branchtune._study.job import job, paths
from branchtune._sweep.analysis.tuning import write_analysis

with job(snakemake):
    [results] = results_at([snakemake.input.manifest])
    write_analysis(results, **paths(snakemake.output))
