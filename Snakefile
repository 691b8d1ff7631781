# branchtune's workflow. docs/how-to/workflow.md says how to run it.
import signal

from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"
include: "workflow/rules/instances.smk"
include: "workflow/rules/sweep.smk"
include: "workflow/rules/race.smk"
include: "workflow/rules/comparison.smk"
include: "workflow/rules/learning.smk"
include: "workflow/rules/figures.smk"


rule all:
    default_target: True
    input:
        f"results/report{STUDY.suffix}.html",
        f"results/claims{STUDY.suffix}.json",
        expand("results/figures/{name}.{format}", name=FIGURES, format=["pdf", "png"]),
        expand("results/figures/{name}.{format}", name=JOINED, format=["csv", "tex"]),
        [f"results/{name}/{file}" for name in PLANS for file in PLANS[name].experiment.files],
    localrule: True


# The `branchtune` command does the same around Snakemake, also where there is nothing to do.
if FROM_THE_COMMAND:

    onstart:
        # Snakemake has just set its own handler of SIGTERM, which waits for the jobs.
        signal.signal(signal.SIGTERM, signal.getsignal(signal.SIGINT))

else:

    onstart:
        with TERMINAL.exit_on_user_error():
            STUDY.use_cores(workflow.resource_settings.cores)
            STUDY.keep_only(workflow.dag_settings.targets)
            STUDY.check()
            STUDY.begin()

    onsuccess:
        STUDY.end("done")

    onerror:
        STUDY.end("failed")
