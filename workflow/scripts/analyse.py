from branchtune._store.results import declared_results
from branchtune._study.job import job, paths
from branchtune._sweep.analysis.tuning import write_analysis

with job(snakemake):
    [results] = declared_results(snakemake.input).values()
    write_analysis(results, **paths(snakemake.output))
