rule solve:
    """Solve some instances on the whole grid. The results are shards, which outlive a failed job."""
    input:
        ancient("results/{experiment}/instances.parquet"),
    output:
        temp(touch("results/{experiment}/jobs/{job}.done")),
    log:
        "results/logs/{experiment}/solve-{job}.log",
    priority: in_turns
    conda:
        "../../envs/solve.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(120),
    params:
        results=results_folder,
    script:
        "../scripts/solve.py"
