rule figures:
    """Draw an experiment's sweeps and its generalization gap."""
    input:
        rules.analyse.output,
    output:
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
        "results/logs/{experiment}/figures.log",
    conda:
        "../../envs/analysis.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(10),
    params:
        results=results_folder,
    script:
        "../scripts/figures.py"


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
