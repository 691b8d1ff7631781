rule time_settings:
    """One worker's share of the models, each solved with every setting."""
    input:
        learnt_rule,
        instances="results/{compared}/instances.parquet",
        survey="results/{compared}/survey.json",
    output:
        "results/{compared}/solves/{job}-of-{jobs}.log",
    log:
        "results/logs/{compared}/time-{job}-of-{jobs}.log",
    conda:
        "../../envs/solve.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=worker_minutes("check"),
    params:
        experiment=solving_keys,
        key=solving_key,
    script:
        "../scripts/time_settings.py"


rule judge_settings:
    """Measure each setting against the first."""
    input:
        learnt_rule,
        instances="results/{compared}/instances.parquet",
        survey="results/{compared}/survey.json",
        solves=timed_solves,
    output:
        trials="results/{compared}/trials.parquet",
        manifest="results/{compared}/manifest.json",
        compared="results/{compared}/compared.parquet",
        csv="results/{compared}/compared.csv",
        latex="results/{compared}/compared.tex",
        tuned="results/{compared}/tuned.json",
    log:
        "results/logs/{compared}/judge.log",
    conda:
        "../../envs/solve.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(20),
    params:
        experiment=all_keys,
        kind=kind,
        code=code_digest(),
    script:
        "../scripts/judge_settings.py"


rule plot_for_a_paper:
    """Draw a comparison's performance profile and its cactus plot, each for one column."""
    input:
        matplotlibrc,
        manifest="results/{compared}/manifest.json",
        tuned="results/{compared}/tuned.json",
    output:
        profile=["results/{compared}/profile.pdf", "results/{compared}/profile.png"],
        cactus=["results/{compared}/cactus.pdf", "results/{compared}/cactus.png"],
    log:
        "results/logs/{compared}/plot_for_a_paper.log",
    conda:
        "../../envs/analysis.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(10),
    params:
        figure=figure_options,
        code=code_digest(),
    script:
        "../scripts/plot_for_a_paper.py"


rule report_settings:
    """Put a comparison on a page of its own."""
    input:
        manifest="results/{compared}/manifest.json",
        tuned="results/{compared}/tuned.json",
        figure="results/figures/{compared}.png",
        cactus="results/{compared}/cactus.png",
    output:
        "results/{compared}/report.html",
    log:
        "results/logs/{compared}/report.log",
    conda:
        "../../envs/analysis.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(10),
    params:
        code=code_digest(),
    script:
        "../scripts/report_settings.py"


rule join_comparisons:
    """Put several comparisons into one table."""
    input:
        lambda wildcards: analysis_of(*JOINED[wildcards.joined]),
    output:
        csv="results/figures/{joined}.csv",
        latex="results/figures/{joined}.tex",
    log:
        "results/logs/{joined}/join.log",
    conda:
        "../../envs/solve.yaml"
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(10),
    params:
        subsets=shown_in("subsets"),
        primal_integral=shown_in("primal_integral"),
        code=code_digest(),
    script:
        "../scripts/join_comparisons.py"
