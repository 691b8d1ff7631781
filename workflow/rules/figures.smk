rule figures:
    """Draw an experiment's sweeps and its generalization gap."""
    input:
        rules.analyse.output,
    output:
        multiext("results/figures/{experiment}", ".pdf", ".png"),
        multiext("results/{experiment}/generalization", ".pdf", ".png"),
    log:
        "results/logs/{experiment}/figures.log",
    conda:
        "../../envs/analysis.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(10),
    params:
        code=code_digest("_figures", "_wording"),
    script:
        "../scripts/figures.py"


rule compare:
    """Draw several experiments side by side."""
    input:
        compared,
    output:
        multiext("results/figures/{comparison}", ".pdf", ".png"),
    log:
        "results/logs/{comparison}/compare.log",
    conda:
        "../../envs/analysis.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(10),
    params:
        experiments=lambda wildcards: STUDY.comparisons[wildcards.comparison],
        code=code_digest("_figures"),
    script:
        "../scripts/compare.py"
