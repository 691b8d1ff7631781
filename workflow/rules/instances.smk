rule generate:
    """Draw an experiment's instances, or check its models, and split off the held-out ones."""
    input:
        models,
    output:
        instances="results/{name}/instances.parquet",
        survey="results/{name}/survey.json",
    log:
        "results/logs/{name}/generate.log",
    priority: 2  # a bad model stops the run before any solve
    localrule: True
    conda:
        solving_environment
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(20),
    params:
        experiment=solving_keys,
        key=solving_key,
        jobs=lambda wildcards: tuple(jobs_of(wildcards.name)),
        solver=lambda wildcards: plan(wildcards).solver,
    script:
        "../scripts/generate.py"


rule export:
    """Write the instances as files, for another solver. It runs only on request."""
    input:
        instances="results/{name}/instances.parquet",
        survey="results/{name}/survey.json",
    output:
        directory("results/{name}/models"),
    log:
        "results/logs/{name}/export.log",
    conda:
        solving_environment
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(20),
    params:
        experiment=solving_keys,
    script:
        "../scripts/export.py"
