from branchtune._common.job import job, paths

with job(snakemake):
    from branchtune._store.results import declared_results
    from branchtune._sweep.analysis.tuning import write_analysis

    [results] = declared_results(snakemake.input).values()
    write_analysis(results, **paths(snakemake.output))
