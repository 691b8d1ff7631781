# branchtune's workflow. docs/config.md explains the config, and docs/outputs.md the results.
from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"
include: "workflow/rules/instances.smk"
include: "workflow/rules/solve.smk"
include: "workflow/rules/aggregate.smk"
include: "workflow/rules/race.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/report.smk"


localrules:
    all,


rule all:
    default_target: True
    input:
        expand("results/figures/{name}.{format}", name=FIGURES, format=["pdf", "png"]),
        "results/report.html",


onerror:
    SESSION.failed = True
