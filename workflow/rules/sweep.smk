rule solve:
    """Solve some instances on the whole grid. Each is stored at once, and outlives a failed job."""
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


rule aggregate:
    """Gather an experiment's instances and stored solves into tables."""
    input:
        reason_to_redo,
        pending_jobs,
    output:
        "results/{experiment}/instances.parquet",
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
    """Summarise the tables, choose a setting, measure how far it generalizes, and draw all that."""
    input:
        "results/{experiment}/runs.parquet",
        "results/{experiment}/manifest.json",
    output:
        "results/{experiment}/summary.parquet",
        "results/{experiment}/generalization.parquet",
        "results/{experiment}/tuned.json",
        "results/figures/{experiment}.pdf",
        "results/{experiment}/generalization.pdf",
        report("results/figures/{experiment}.png", "../report/sweeps.rst", category="Figures"),
        report(
            "results/{experiment}/generalization.png",
            "../report/generalization.rst",
            category="Generalization",
            labels={"experiment": "{experiment}"},
        ),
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


rule compare:
    """Draw several experiments side by side."""
    input:
        compared,
    output:
        "results/figures/{comparison}.pdf",
        report("results/figures/{comparison}.png", "../report/comparison.rst", category="Figures"),
    log:
        "results/logs/{comparison}/compare.log",
    conda:
        "../../envs/analysis.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(10),
    params:
        results=results_folder,
        experiments=lambda wildcards: STUDY.comparisons[wildcards.comparison],
    script:
        "../scripts/compare.py"
