import os
import re
import sys
from functools import cache
from pathlib import Path

# A checkout runs its own code, here and in the jobs, even where another copy is installed.
if (SOURCE := Path(str(workflow.current_basedir)).parents[1] / "src").is_dir():
    sys.path.insert(0, str(SOURCE))
    os.environ.update(
        PYTHONPATH=os.pathsep.join(filter(None, [str(SOURCE), os.getenv("PYTHONPATH")]))
    )
try:
    from branchtune._learn.plan import LearningPlan
    from branchtune._models import Files
    from branchtune._race.plan import RacePlan
    from branchtune._race.search import STAGES
    from branchtune._race.search.race import workers_in
    from branchtune._store.keys import code_digest
    from branchtune._store.kinds import kind_of_config
    from branchtune._study.config import config_files, kind_of, load_config, require_keys
    from branchtune._study.invocation import Invocation
    from branchtune._study.study import Study
    from branchtune._study.terminal import Terminal
    from branchtune._sweep.jobs import most_seconds
    from branchtune._sweep.paper import figure_number, on_the_other_solver
    from branchtune._sweep.plan import SweepPlan
except ModuleNotFoundError as error:
    print(
        f"error: this workflow needs more than Snakemake ({error}). Either run `make figures`, or\n"
        "`conda env create -f environment.yaml && conda activate branchtune` and try again.",
        file=sys.stderr,
        flush=True,
    )
    os._exit(2)  # Snakemake would wrap any exception in a traceback

FROM_THE_COMMAND = config.get("from_the_command", False)
TERMINAL = Terminal()
with TERMINAL.exit_on_user_error():
    for given in [] if FROM_THE_COMMAND else workflow.config_settings.configfiles:
        require_keys(given)
    STUDY = Study(
        load_config(
            # As a module, the config.yaml at hand is the other workflow's.
            [] if FROM_THE_COMMAND else config_files(own=workflow.modifier.is_main_snakefile()),
            {key: value for key, value in config.items() if key != "from_the_command"},
            command_line=None if FROM_THE_COMMAND else workflow.config_settings.config,
        ),
        TERMINAL,
        Path(workflow.modifier.path_modifier.prefix or "", "results"),
    )
STUDY.invocation = Invocation(
    [os.path.relpath(file) for file in workflow.config_settings.configfiles],
    [f"{key}={value}" for key, value in workflow.config_settings.config.items()],
)

PLANS = STUDY.plans
SWEPT = [name for name, plan in PLANS.items() if isinstance(plan, SweepPlan)]
RACES = [name for name, plan in PLANS.items() if isinstance(plan, RacePlan)]
COMPARED = [name for name in PLANS if name not in SWEPT + RACES]
LEARNT = [name for name, plan in PLANS.items() if isinstance(plan, LearningPlan)]
PAPERS = [name for name in SWEPT if figure_number(PLANS[name].experiment)]
SIDE_BY_SIDE = {
    figure.name: names
    for figure in STUDY.config.comparisons
    if (names := [name for name in figure.experiments if name in PLANS])
}
COMPARISONS = {name: names for name, names in SIDE_BY_SIDE.items() if names[0] in SWEPT}
JOINED = {name: names for name, names in SIDE_BY_SIDE.items() if name not in COMPARISONS}
OVERLAY = STUDY.overlay
FIGURES = [*PLANS, *COMPARISONS, *([OVERLAY] if PAPERS else [])]


def any_of(names):
    return "|".join(map(re.escape, names)) or "(?!)"


wildcard_constraints:
    name=any_of(PLANS),
    experiment=any_of(SWEPT),
    race=any_of(RACES),
    compared=any_of(COMPARED),
    learning=any_of(LEARNT),
    comparison=any_of(COMPARISONS),
    joined=any_of(JOINED),
    stage=any_of(STAGES),
    table="timings|pieces",
    job=r"\d+",
    jobs=r"\d+",


# Params. Snakemake reruns a job when one of them changes, so each rule gets only what it uses.


def plan(wildcards):
    return PLANS[wildcards[0]]


def solving_keys(wildcards):
    return plan(wildcards).experiment.solving_keys()


def solving_key(wildcards):
    """A hash that also covers SCIP's version, the user's code and their models."""
    if not workflow.is_main_process:
        return plan(wildcards).earlier.solving_key
    with TERMINAL.exit_on_user_error():
        return plan(wildcards).solving_key


def all_keys(wildcards):
    return plan(wildcards).experiment.as_config()


def kind(wildcards):
    return kind_of_config(dict(plan(wildcards).experiment))


def shown_in(key):
    """Whether any comparison in a joined table has asked for its `subsets` or `primal_integral`."""
    return lambda wildcards: any(
        dict(PLANS[name].experiment).get(key) for name in JOINED[wildcards.joined]
    )


def figure_options(wildcards):
    return plan(wildcards).experiment.figure.model_dump()


# Inputs.


def models(wildcards):
    """An experiment's own models. They are not under a module's prefix, hence `local`."""
    files = plan(wildcards).experiment.instances
    if not isinstance(files, Files) or re.search("[{<]", str(files.path)):  # wildcards, pathvars
        return []
    source = local(str(files.source))
    return source if files.is_made_by_a_rule else ancient(source)  # `solving_key` follows those


def matplotlibrc(wildcards):
    return [local("matplotlibrc")] if Path("matplotlibrc").is_file() else []


@cache
def jobs_of(name):
    """The jobs that share an experiment's solves. A job on a cluster takes what the run resolved."""
    if not workflow.is_main_process:
        return PLANS[name].earlier.jobs
    resources = workflow.resource_settings
    # A dry run hides its executor, but only one for a cluster has places in a queue.
    is_local = not resources.nodes if workflow.dryrun else workflow.local_exec
    slots = resources.cores if is_local else resources.nodes
    with TERMINAL.exit_on_user_error():
        return kind_of(PLANS[name].experiment).jobs(PLANS[name], slots or 1, is_local)


def solves_of(name):
    jobs = jobs_of(name).number
    return [f"results/{name}/solves/{job}-of-{jobs}.parquet" for job in range(jobs)]


@cache
def announce_in_a_dry_run(name):
    """Says what a sweep would cost. A dry run calls no handler, so an input function does it."""
    files = PLANS[name].experiment.instances
    is_unknown = isinstance(files, Files) and files.is_made_by_a_rule
    if workflow.dryrun and not FROM_THE_COMMAND and not is_unknown:
        with TERMINAL.exit_on_user_error():
            STUDY.announce_plan(PLANS[name])


def solves(wildcards):
    announce_in_a_dry_run(wildcards.experiment)
    return solves_of(wildcards.experiment)


def peers(wildcards):
    """The solves of other sweeps on the same family, whose solutions a root gap is measured to."""
    own = plan(wildcards).experiment
    family = {name: Path(PLANS[name].experiment.instances.family).name for name in SWEPT}
    others = [name for name in SWEPT if name != own.name and family[name] == family[own.name]]
    return [path for name in others for path in solves_of(name)] if own.cost == "root_gap" else []


def stage_before(wildcards):
    """Each stage of a race waits for all workers of the one before, and its verdict for the last."""
    position = [*STAGES, None].index(wildcards.get("stage"))
    if position == 0:
        return []
    stage, jobs = STAGES[position - 1], jobs_of(wildcards.race).number
    return [
        f"results/{wildcards.race}/solves/{stage}-{job}-of-{jobs}.log"
        for job in range(workers_in(stage, jobs))
    ]


def timed_solves(wildcards):
    jobs = jobs_of(name := wildcards.compared).number
    return [f"results/{name}/solves/{job}-of-{jobs}.log" for job in range(jobs)]


def searches(wildcards):
    jobs = jobs_of(name := wildcards.learning).number
    return [f"results/{name}/solves/search-{job}-of-{jobs}.log" for job in range(jobs)]


def learnt_rule(wildcards):
    return f"results/{wildcards.compared}/learnt.json" if wildcards.compared in LEARNT else []


def tables_of(*names):
    return [f"results/{name}/{file}" for name in names for file in PLANS[name].experiment.tables]


def analysis_of(*names):
    """What figures and reports are made from."""
    summaries = [f"results/{name}/summary.parquet" for name in names if name in SWEPT]
    return [*tables_of(*names), *summaries, *(f"results/{name}/tuned.json" for name in names)]


def other_solvers_results():
    """What the folder has of the paper's figures on the other solver. No rule here remakes it."""
    papers = [each for each in STUDY.config.experiments if figure_number(each)]
    names = [name for name in map(on_the_other_solver, papers) if name not in PLANS]
    needed = ("manifest.json", "summary.parquet", "tuned.json")
    needed += ("instances.parquet", "runs.parquet", "baseline.parquet")
    return [
        f"results/{name}/{file}"
        for name in names
        if all((STUDY.results / name / file).exists() for file in needed)
        for file in (*needed, "scips_rule.parquet", "pieces.parquet")
        if (STUDY.results / name / file).exists()
    ]


# Software.


def solving_environment(wildcards):
    is_on_cplex = dict(plan(wildcards).experiment).get("solver") == "cplex"
    return "../../envs/cplex.yaml" if is_on_cplex else "../../envs/solve.yaml"


# Resources.


def in_order(wildcards):
    """One experiment after the other, so that the first figure is there soon."""
    return 1 / (1 + list(PLANS).index(wildcards.experiment))


def minutes(seconds, attempt):
    """The run time to ask for, with room for start-up and for a slow machine."""
    return int(10 + 1.5 * seconds / 60) * 2 ** (attempt - 1)


def sweep_minutes(wildcards, attempt):
    return minutes(most_seconds(plan(wildcards), int(wildcards.jobs)), attempt)


def worker_minutes(stage=None):
    """The most that one worker may spend in a stage, which is else the one in its wildcards."""

    def runtime(wildcards, input, attempt):
        journals = [Path(path) for path in input if path.endswith(".log")]
        worker = stage or wildcards.stage, int(wildcards.job), int(wildcards.jobs)
        return minutes(plan(wildcards).most_seconds(*worker, journals), attempt)

    return runtime


def doubling(first):
    """A resource that doubles with each retry."""
    return lambda wildcards, attempt: first * 2 ** (attempt - 1)
