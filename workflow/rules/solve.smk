rule solve:
    """Solve a batch of instances on the whole grid. The results are shards, which outlive a failed job."""
    input:
        ancient("results/{experiment}/instances.parquet"),
    output:
        temp(touch("results/{experiment}/batches/{batch}.done")),
    log:
        "results/logs/{experiment}/solve-{batch}.log",
    priority: in_turns
    conda:
        "../../envs/solve.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(120),
    params:
        experiment=resolved,
        tasks=batch_tasks,
    script:
        "../scripts/solve.py"
