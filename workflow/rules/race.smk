rule race:
    """One worker's part in one stage. Its solves also go to a journal, which outlives a failure."""
    input:
        stage_before,
        instances="results/{race}/instances.parquet",
        survey="results/{race}/survey.json",
    output:
        "results/{race}/solves/{stage}-{job}-of-{jobs}.log",
    log:
        "results/logs/{race}/{stage}-{job}-of-{jobs}.log",
    conda:
        "../../envs/solve.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=worker_minutes(),
    params:
        experiment=solving_keys,
        key=solving_key,
    script:
        "../scripts/race.py"


rule judge:
    """Gather a race's solves into a table, and give the verdict."""
    input:
        instances="results/{race}/instances.parquet",
        survey="results/{race}/survey.json",
        solves=stage_before,
    output:
        trials="results/{race}/trials.parquet",
        manifest="results/{race}/manifest.json",
        tuned="results/{race}/tuned.json",
        settings="results/{race}/tuned.set",
        code="results/{race}/tuned.py",
    log:
        "results/logs/{race}/judge.log",
    conda:
        "../../envs/analysis.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(20),
    params:
        experiment=all_keys,
        code=code_digest(),
    script:
        "../scripts/judge.py"
