rule instances:
    """Draw or list an experiment's instances."""
    input:
        lambda wildcards: STUDY.reason_to_redo(wildcards.experiment),
    output:
        "results/{experiment}/instances.parquet",
    log:
        "results/logs/{experiment}/instances.log",
    priority: 2
    conda:
        "../../envs/solve.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(30),
    params:
        experiment=resolved,
        fingerprint=fingerprint,
    script:
        "../scripts/instances.py"
