# branchtune's workflow. docs/reference explains the config and the results.
from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"
include: "workflow/rules/sweep.smk"
include: "workflow/rules/race.smk"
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
