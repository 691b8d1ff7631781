rule plot:
    """Draw an experiment's figure, from its tables alone."""
    input:
        lambda wildcards: analysis_of(wildcards.name),
        matplotlibrc,
    output:
        "results/figures/{name}.pdf",
        report("results/figures/{name}.png", "../report/figure.rst", category="Figures"),
    log:
        "results/logs/{name}/plot.log",
    priority: 2  # drawn before more is solved
    conda:
        "../../envs/analysis.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(10),
    params:
        figure=figure_options,
        kind=kind,
        code=code_digest(),
    script:
        "../scripts/plot.py"


rule plot_generalization:
    """Draw the gap between training and held-out cost, beside the bounds on it."""
    input:
        matplotlibrc,
        curve="results/{experiment}/generalization.parquet",
        tuned="results/{experiment}/tuned.json",
        manifest="results/{experiment}/manifest.json",
    output:
        "results/{experiment}/generalization.pdf",
        report(
            "results/{experiment}/generalization.png",
            "../report/generalization.rst",
            category="Generalization",
            labels={"experiment": "{experiment}"},
        ),
    log:
        "results/logs/{experiment}/plot_generalization.log",
    conda:
        "../../envs/analysis.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(10),
    params:
        code=code_digest(),
    script:
        "../scripts/plot_generalization.py"


rule compare:
    """Draw several experiments side by side."""
    input:
        lambda wildcards: analysis_of(*COMPARISONS[wildcards.comparison]),
        matplotlibrc,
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
        figure=STUDY.config.figure.model_dump(),
        code=code_digest(),
    script:
        "../scripts/compare.py"


rule overlay:
    """Lay the paper's experiments over its published curves, and draw their bands for the report."""
    input:
        matplotlibrc,
        ours=analysis_of(*PAPERS),
        other_solver=other_solvers_results(),
    output:
        pdf=f"results/figures/{OVERLAY}.pdf",
        png=report(f"results/figures/{OVERLAY}.png", "../report/overlay.rst", category="Figures"),
        agreement="results/agreement.json",
        bands=expand("results/{name}/bands.png", name=PAPERS),
    log:
        "results/logs/overlay.log",
    conda:
        "../../envs/analysis.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(10),
    params:
        code=code_digest(),
    script:
        "../scripts/overlay.py"


rule report:
    """Judge the paper's claims, and put everything on one page."""
    input:
        analysis_of(*PLANS),
        expand("results/{name}/generalization.png", name=SWEPT),
        figures=[
            f"results/{name}/bands.png" if name in PAPERS else f"results/figures/{name}.png"
            for name in PLANS
        ],
        comparisons=expand("results/figures/{name}.png", name=COMPARISONS),
        overlay=[f"results/figures/{OVERLAY}.png", "results/agreement.json"] if PAPERS else [],
    output:
        page=f"results/report{STUDY.suffix}.html",
        claims=f"results/claims{STUDY.suffix}.json",
    log:
        f"results/logs/report{STUDY.suffix}.log",
    conda:
        "../../envs/analysis.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(10),
    params:
        experiments=list(PLANS),
        races=RACES,
        sweeps=SWEPT,
        papers=PAPERS,
        code=code_digest(),
    script:
        "../scripts/report.py"
