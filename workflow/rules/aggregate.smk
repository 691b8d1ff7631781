rule aggregate:
    """Gather an experiment's shards into tables."""
    input:
        "results/{experiment}/instances.parquet",
        pending_jobs,
    output:
        "results/{experiment}/runs.parquet",
        "results/{experiment}/baseline.parquet",
        "results/{experiment}/manifest.json",
    log:
        "results/logs/{experiment}/aggregate.log",
    conda:
        "../../envs/solve.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(20),
    params:
        results=results_folder,
        fingerprint=fingerprint,
    script:
        "../scripts/aggregate.py"


rule analyse:
    """Summarise the tables, choose a setting, and measure how far it generalizes."""
    input:
        "results/{experiment}/runs.parquet",
        "results/{experiment}/manifest.json",
    output:
        "results/{experiment}/summary.parquet",
        "results/{experiment}/generalization.parquet",
        "results/{experiment}/tuned.json",
    log:
        "results/logs/{experiment}/analyse.log",
    conda:
        "../../envs/analysis.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(20),
    params:
        results=results_folder,
    script:
        "../scripts/analyse.py"
