rule learn:
    """One worker's part in the search for weights. Its solves also go to a log that outlives it."""
    input:
        instances="results/{learning}/instances.parquet",
        survey="results/{learning}/survey.json",
    output:
        "results/{learning}/solves/search-{job}-of-{jobs}.log",
    log:
        "results/logs/{learning}/search-{job}-of-{jobs}.log",
    conda:
        "../../envs/solve.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=worker_minutes("search"),
    params:
        experiment=solving_keys,
        key=solving_key,
    script:
        "../scripts/learn.py"


rule write_rule:
    """Read the learnt weights off the search, and write them as a plugin."""
    input:
        instances="results/{learning}/instances.parquet",
        survey="results/{learning}/survey.json",
        solves=searches,
    output:
        learnt="results/{learning}/learnt.json",
        plugin="results/{learning}/rule.py",
    log:
        "results/logs/{learning}/write_rule.log",
    conda:
        "../../envs/analysis.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(20),
    params:
        experiment=solving_keys,
    script:
        "../scripts/write_rule.py"
