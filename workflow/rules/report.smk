rule report:
    """Judge the paper's claims, and put everything on one page."""
    input:
        expand("results/figures/{name}.png", name=FIGURES),
        expand("results/{name}/generalization.png", name=SWEPT),
        expand("results/{name}/tuned.json", name=STUDY.plans),
    output:
        "results/report.html",
        "results/claims.json",
    log:
        "results/logs/report.log",
    conda:
        "../../envs/analysis.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(10),
    params:
        results=results_folder,
        experiments=list(STUDY.plans),
        swept=SWEPT,
        comparisons=list(STUDY.comparisons),
    script:
        "../scripts/report.py"
