rule instances:
    """Draw or list an experiment's instances."""
    input:
        lambda wildcards: SESSION.reason_to_redo(wildcards.name),
    output:
        "results/{name}/instances.parquet",
    log:
        "results/logs/{name}/instances.log",
    priority: 2
    conda:
        "../../envs/solve.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(30),
    params:
        results=results_folder,
        fingerprint=fingerprint,
    script:
        "../scripts/instances.py"
