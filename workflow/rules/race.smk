rule race:
    """One worker's part in one stage. Its solves go to a journal, which outlives a failed job."""
    input:
        stage_before,
    output:
        temp(touch("results/{race}/jobs/{stage}-{job}.done")),
    log:
        "results/logs/{race}/{stage}-{job}.log",
    conda:
        "../../envs/solve.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=race_minutes,
    params:
        results=results_folder,
    script:
        "../scripts/race.py"


rule judge:
    """Gather a race's solves into a table, give the verdict, and draw it."""
    input:
        reason_to_redo,
        stage_before,
    output:
        "results/{race}/instances.parquet",
        "results/{race}/trials.parquet",
        "results/{race}/manifest.json",
        "results/{race}/tuned.json",
        "results/figures/{race}.pdf",
        report("results/figures/{race}.png", "../report/race.rst", category="Races"),
    log:
        "results/logs/{race}/judge.log",
    conda:
        "../../envs/analysis.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(20),
    params:
        results=results_folder,
        fingerprint=fingerprint,
    script:
        "../scripts/judge.py"
