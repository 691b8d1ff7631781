rule solve:
    """Solve some instances on the whole grid. Each is cached at once, and so outlives a failure."""
    input:
        instances="results/{experiment}/instances.parquet",
        survey="results/{experiment}/survey.json",
    output:
        "results/{experiment}/solves/{job}-of-{jobs}.parquet",
    log:
        "results/logs/{experiment}/solve-{job}-of-{jobs}.log",
    priority: in_order
    conda:
        solving_environment
    resources:
        mem_mb=doubling(2000),
        runtime=sweep_minutes,
    params:
        experiment=solving_keys,
        key=solving_key,
    script:
        "../scripts/solve.py"


rule aggregate:
    """Join the jobs' rows into tables, with a row for each instance and grid point."""
    input:
        instances="results/{experiment}/instances.parquet",
        survey="results/{experiment}/survey.json",
        solves=solves,
        peers=peers,
    output:
        runs="results/{experiment}/runs.parquet",
        baseline="results/{experiment}/baseline.parquet",
        scips_rule="results/{experiment}/scips_rule.parquet",
        manifest="results/{experiment}/manifest.json",
    log:
        "results/logs/{experiment}/aggregate.log",
    priority: 2
    conda:
        "../../envs/analysis.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(20),
    params:
        experiment=all_keys,
        code=code_digest(),
    script:
        "../scripts/aggregate.py"


rule aggregate_more:
    """Gather the CPU times of a user's models, or the pieces of an exact sweep."""
    input:
        instances="results/{experiment}/instances.parquet",
        survey="results/{experiment}/survey.json",
        solves=solves,
    output:
        "results/{experiment}/{table}.parquet",
    log:
        "results/logs/{experiment}/aggregate-{table}.log",
    conda:
        solving_environment
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(20),
    params:
        experiment=solving_keys,
        code=code_digest(),
    script:
        "../scripts/aggregate_more.py"


rule analyse:
    """Summarise the tables, choose a setting, and measure how far it generalizes."""
    input:
        lambda wildcards: tables_of(wildcards.experiment),
    output:
        summary="results/{experiment}/summary.parquet",
        csv="results/{experiment}/summary.csv",
        latex="results/{experiment}/summary.tex",
        generalization="results/{experiment}/generalization.parquet",
        instance_best="results/{experiment}/instance_best.parquet",
        tuned="results/{experiment}/tuned.json",
    log:
        "results/logs/{experiment}/analyse.log",
    priority: 2
    conda:
        "../../envs/analysis.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(20),
    params:
        code=code_digest(),
    script:
        "../scripts/analyse.py"


rule write_settings:
    """Write the recommendation as a SCIP settings file, where it needs no plugin."""
    input:
        "results/{experiment}/tuned.json",
    output:
        "results/{experiment}/tuned.set",
    log:
        "results/logs/{experiment}/write_settings.log",
    localrule: True
    conda:
        "../../envs/solve.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(10),
    script:
        "../scripts/write_settings.py"
