"""Each option of each command changes what it should, or is refused by name.

All commands end in the one solve, so most cells look at what that solve is given. A new option or a
new command fails the first test until it has its cells.
"""

import argparse
import contextlib
import inspect
import io
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import pytest
from runs import as_a_job_has_it, knapsack_files, planned
from studies import solve_tasks

import branchtune
from branchtune import BranchtuneError
from branchtune._cli import main, parser
from branchtune._commands import requests
from branchtune._commands.carry_out import unmet
from branchtune._commands.launch import Snakemake
from branchtune._compare.blocks import solve_blocks
from branchtune._learn.solve import BatchSolver, learn
from branchtune._race.solve import race_stage
from branchtune._store.files import write_json
from branchtune._study.config import KINDS, keys_taken_by, parse_config

pytestmark = pytest.mark.usefixtures("in_its_own_folder")


class Asked(BaseException):
    """Carries what the one solve was given, in place of solving."""


class Solve(NamedTuple):
    problem: Any
    setup: Any
    seed: int
    limits: Any
    plan: Any = None


def first_solve(command, **options):
    """What a command gives its first solve. `check` is the comparison in which `learn` ends."""

    def ask(problem, setup, seed, limits, **_):
        raise Asked(Solve(problem, setup, seed, limits))

    plan = as_a_job_has_it(planned(request_of(command, **options)))
    steps = {
        "sweep": lambda: solve_tasks(plan, plan.tasks),
        "race": lambda: race_stage(plan, "probe", 0, Path("log")),
        "compare": lambda: solve_blocks(plan.comparison, 0, Path("log")),
        "learn": lambda: learn(plan, BatchSolver(plan, 0)),
        "check": lambda: solve_blocks(plan.comparison_for(LOCKS), 0, Path("log")),
    }
    with (
        patch("branchtune._sweep.solve.solve", ask),
        patch("branchtune._compare.solver.timed_solve", ask),
        patch("branchtune._learn.solve.solve", ask),
        patch("branchtune._learn.solve.solve_in_children", lambda solves, _: solves[0](None)),
        contextlib.redirect_stdout(io.StringIO()),
        pytest.raises(Asked) as asked,
    ):
        steps[command]()
    return asked.value.args[0]._replace(plan=plan)


LOCKS = {"branching": {"locks": 1}}


def request_of(command, models="models", **options):
    if command == "compare":
        return requests.comparing(models, ["default", "branching=locks"], **options)
    if command in ("learn", "check"):
        return requests.learning(models, **options)
    kind = {"budget": "1m"} if command == "race" else {"preset": "default"}
    return requests.tuning(models, **kind | options)


@pytest.fixture(autouse=True)
def inputs(in_its_own_folder):
    for folder in ("models", "bad"):
        knapsack_files(folder, 4, items=6)
    knapsack_files("larger", 2, items=9)
    Path("bad/broken.lp").write_text("Maximize\n x +\n")
    Path("starts").mkdir()
    for index in range(4):
        Path(f"starts/m{index}.sol").write_text("x0 1\n")
    Path("known.solu").write_text("".join(f"=opt= m{index} 7\n" for index in range(4)))
    Path("mine.set").write_text("lp/scaling = 0\n")
    Path("mine.py").write_text("from branchtune import read_model as build\n")
    Path("weights.bin").write_text("1")


def parameters(solve):
    return solve.setup.scip.parameters


def experiment(solve):
    return solve.plan.experiment


TIMED = ("race", "compare", "learn", "check")
EVERY = ("sweep", *TIMED)
LEARNER = ("learn", "check")
EFFECTS = [
    # The option, its value, the commands, and what has to hold of the first solve.
    ("budget", "40s", ("race", "compare", "check"), lambda s: s.limits.cap in (5, 1)),
    ("budget", "40s", ("learn",), lambda s: s.limits.seconds == 2),
    ("goal", "gap=5%", TIMED, lambda s: parameters(s).get("limits/gap") == 0.05),
    ("time_limit", "3s", EVERY, lambda s: s.limits.seconds == 3),
    ("seed", 3, EVERY, lambda s: list(s.plan.identities) != s.plan.family.drawn(0)),
    ("build", "mine.py", TIMED, lambda s: hasattr(s.problem, "builder")),
    ("optima", "known.solu", EVERY, lambda s: "known_objective" in s.plan.records["m0.lp"]),
    ("starts", "starts", EVERY, lambda s: s.problem.start is not None),
    ("samples", 2, EVERY, lambda s: len(s.plan.identities) == 2),
    ("settings", "mine.set", TIMED, lambda s: parameters(s).get("lp/scaling") == 0),
    ("depends_on", "weights.bin", EVERY, lambda s: bool(s.plan.code.dependencies)),
    ("name", "mine", EVERY, lambda s: s.plan.folder.name == "mine"),
    ("without", "rules", ("race",), lambda s: not s.plan.space.rule_in(s.plan.space.changes)),
    ("preset", "bare", ("sweep", "compare"), lambda s: s.setup.scip.preset == "bare"),
    ("seeds", 3, ("compare",), lambda s: s.plan.comparison.seeds == 3),
    ("subsets", True, ("compare",), lambda s: experiment(s).subsets),
    ("primal_integral", True, ("compare",), lambda s: experiment(s).primal_integral),
    ("scores", ["efficacy", "parallelism"], ("sweep",), lambda s: s.plan.points == 5),
    ("step", 0.5, ("sweep",), lambda s: s.plan.points == 10),
    ("repeats", 2, ("sweep",), lambda s: len({task.seed for task in s.plan.tasks}) == 2),
    ("node_limit", 7, ("sweep",), lambda s: s.limits.nodes == 7),
    ("cost", "gap", ("sweep",), lambda s: experiment(s).cost == "gap"),
    ("average", "mean", ("sweep",), lambda s: experiment(s).average == "mean"),
    ("cuts", ["efficacy", "parallelism"], ("learn",), lambda s: not s.setup.cuts.is_scips),
    ("nodes", ["depth", "best_bound"], ("learn",), lambda s: not s.setup.nodes.is_scips),
    ("branching", ["locks", "cliques"], ("learn",), lambda s: len(s.setup.branching.score) < 3),
    ("check_on", "larger", ("check",), lambda s: b"x8" in s.problem.text),
    ("solves", 50, ("learn",), lambda s: s.limits.seconds is None),
]
REFUSED = [
    *(
        (option, value, "sweep", f"{requests.flag(option)} to tuning for time")
        for option, value, commands, _ in EFFECTS
        if "race" in commands and "sweep" not in commands
    ),
    ("goal", "objective", "learn", "goal"),
    *(
        (option, value, "race", f"{requests.flag(option)} belongs to the sweep")
        for option, value, commands, _ in EFFECTS
        if "sweep" in commands and "race" not in commands
    ),
]
FOR_SNAKEMAKE = {
    "cores": (3, lambda given: given.cores == 3),
    "dry_run": (True, lambda given: given.dryrun),
    "profile": ("slurm", lambda given: given.executor == "slurm"),
    "jobs": (7, lambda given: given.jobs == 7),
    "default_resources": ("disk_mb=5", lambda given: "disk_mb" in str(given.default_resources)),
    "set_resources": (["race:mem_mb=5"], lambda given: "race" in given.set_resources),
    "slurm_status_command": ("squeue", lambda given: given.slurm_status_command == "squeue"),
}
TESTED_BELOW = {
    *((command, "skip_bad") for command in EVERY),
    *((command, "show_snakemake") for command in EVERY),
    ("compare", "require"),
}
OF_BOUND = {
    **{"variables": "20", "error": "7", "confidence": "0.99", "node_limit": "50", "cap": "50"},
    **{"actions": "covers", "nodes": "", "depth": "2", "constraints": "99", "waves": "3"},
    **{"max_coefficient": "999", "norm": "5", "grid_points": "11"},
}
OF_REPLAY = {
    "mu": ("0.3", 0.3),
    "values": ("u=2", {"u": 2}),
    "sweep": ("E_P", "E_P"),
    "repeat": ("2", 2),
    "log": ("", True),
}
OF_RUN = {
    "configfile": ("mine.yaml", lambda _, study: study.config.seed == 5),
    "config": ("seed=6", lambda _, study: study.config.seed == 6),
    "profile": ("slurm", lambda snakemake, _: snakemake.options.executor == "slurm"),
    "show_snakemake": ("", lambda snakemake, _: snakemake._is_shown),
}
OF_TABLE = {"subsets": "", "primal_integral": "", "output": "mine"}
PHASES = {"tune": ["sweep", "race"], "compare": ["compare"], "learn": ["learn", "check"]}
ONLY_IN_THE_SEARCH = ("cuts", "branching", "nodes", "solves")


def options_of_each_command():
    [commands] = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: {action.dest: action for action in command._actions if action.option_strings}
        for name, command in commands.choices.items()
    }


def test_each_pair_of_a_command_and_an_option_has_a_cell():
    cells = {(command, option) for option, _, commands, _ in EFFECTS for command in commands}
    cells |= {(command, option) for option, _, command, _ in REFUSED}
    cells |= {(command, option) for command in EVERY for option in FOR_SNAKEMAKE}
    cells |= TESTED_BELOW
    others = {"bound": OF_BOUND, "replay": OF_REPLAY, "run": OF_RUN, "table": OF_TABLE}
    cells |= {(command, option) for command in others for option in others[command]}
    cells |= {("check", option) for option in ONLY_IN_THE_SEARCH} | {("learn", "check_on")}
    missing = []
    for command, options in options_of_each_command().items():
        del options["help"]
        pairs = [(phase, option) for phase in PHASES.get(command, [command]) for option in options]
        missing += [pair for pair in pairs if pair not in cells]
    assert missing == []


@pytest.mark.parametrize(("option", "words"), OF_BOUND.items())
def test_each_option_of_bound_changes_what_it_prints(option, words, capsys):
    def printed(*more):
        plain = "bound --variables 9 --error 5 --actions all_chvatal_gomory_cuts disjunctions"
        assert main([*plain.split(), *more]) == 0
        return capsys.readouterr().out

    assert printed(requests.flag(option), *words.split()) != printed()


@pytest.mark.parametrize("option", OF_REPLAY)
def test_each_option_of_replay_reaches_the_replay(option):
    def asked(*more):
        def ask(results, instance, mu, **keys):
            raise Asked(keys | {"mu": mu})

        with patch("branchtune._sweep.replay.replay", ask), pytest.raises(Asked) as given:
            main(["replay", "results/mine", "3", *more])
        return given.value.args[0][option]

    words, expected = OF_REPLAY[option]
    assert asked(requests.flag(option), *words.split()) == expected != asked()


@pytest.mark.parametrize("option", OF_RUN)
def test_each_option_of_run_reaches_the_workflow(option, monkeypatch):
    def asked(*more):
        def ask(snakemake, study):
            raise Asked(snakemake, study)

        with patch.object(Snakemake, "run", ask), pytest.raises(Asked) as given:
            main(["run", *more])
        return given.value.args

    monkeypatch.setattr("sys.argv", [])
    Path("mine.yaml").write_text("seed: 5")
    words, holds = OF_RUN[option]
    assert holds(*asked(requests.flag(option), *words.split()))
    assert not holds(*asked())


@pytest.mark.parametrize("option", OF_TABLE)
def test_each_option_of_table_reaches_the_table(option):
    def asked(*more):
        with patch("branchtune._compare.joined.join") as join:
            main(["table", "results/mine", *more])
        return str(join.mock_calls)

    assert asked(requests.flag(option), *OF_TABLE[option].split()) != asked()


@pytest.mark.parametrize("command", EVERY)
def test_each_option_reaches_the_solve(command):
    plain = first_solve(command)
    for option, value, commands, holds in EFFECTS:
        if command in commands:
            assert not holds(plain), option
            assert holds(first_solve(command, **{"name": option, option: value})), option


@pytest.mark.parametrize(("option", "value", "command", "cause"), REFUSED)
def test_an_option_that_a_command_does_not_take_is_refused(option, value, command, cause):
    with pytest.raises(BranchtuneError, match=cause):
        planned(request_of(command, **{"time_limit": 1, option: value}))


def test_plain_tune_is_a_race_for_time():
    race = planned(requests.tuning("models")).experiment
    assert (race.budget, race.goal) == ("auto", "time")


@pytest.mark.parametrize("command", EVERY)
def test_bad_files_are_skipped_only_on_request(command):
    with pytest.raises(BranchtuneError, match=r"broken\.lp"):
        planned(request_of(command, "bad")).validate()
    assert len(first_solve(command, models="bad", skip_bad=True).plan.identities) == 4


@pytest.mark.parametrize("command", ["sweep", "race", "compare", "learn"])
def test_options_for_snakemake_reach_it(command, monkeypatch):
    monkeypatch.setattr("sys.argv", [])
    options = {option: value for option, (value, _) in FOR_SNAKEMAKE.items()}
    launch = request_of(command, **options, show_snakemake=True).launch
    snakemake = Snakemake(launch.arguments(), launch.profile, launch.show_snakemake)
    assert snakemake._is_shown
    for option, (_, holds) in FOR_SNAKEMAKE.items():
        assert holds(snakemake.options), option


def test_a_requirement_goes_by_the_low_end_and_by_the_answers():
    def verdict(low, others):
        last = {"setting": "b", "speedup_low": low}
        keys = {"format_version": 2, "settings": [last], "other_answers": others}
        write_json(Path("tuned.json"), keys)
        return unmet(request_of("compare", require="1.5").require, Path())

    assert verdict(1.6, []) is None
    assert "not confirmed" in verdict(1.4, [])
    assert "not confirmed" in verdict(None, [])
    assert "differ" in verdict(1.6, ["b"])


def test_the_python_functions_refuse_an_unknown_option():
    for call in (branchtune.tune, branchtune.learn, branchtune.compare):
        with pytest.raises(BranchtuneError, match="unknown option 'sample'; did you mean"):
            call("models", sample=3)


OF_EACH_KIND = {
    "sweep": {},
    "race": {"budget": 9},
    "comparison": {"compare": ["default", "branching=locks"]},
    "learning": {"learn": {}},
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_key_of_another_kind_of_experiment_is_refused_by_name(kind):
    every_key = {key for other in KINDS.values() for key in keys_taken_by(other)}
    foreign = every_key - keys_taken_by(KINDS[kind]) - {"budget", "compare", "learn"}
    assert len(foreign) > 4
    base = {"name": "a", "instances": {"family": "auction"}, **OF_EACH_KIND[kind]}
    for key in foreign:
        with pytest.raises(BranchtuneError, match=f"takes no `{key}`"):
            parse_config({"experiments": [base | {key: 1}]})
    at_the_top = "workers" if kind == "sweep" else "node_limit"
    with pytest.raises(BranchtuneError, match=f"takes no `{at_the_top}`"):
        parse_config({at_the_top: 7, "experiments": [base]})


def test_a_comparison_hands_its_rules_down_to_its_contenders():
    keys = {"name": "a", "instances": {"family": "auction"}, "nodes": "depth", "branching": "locks"}
    keys["compare"] = ["default", "branching=objective,lp/scaling=0"]
    first, second = parse_config({"experiments": [keys]}).experiments[0].compare
    assert first.setup.nodes.score == second.setup.nodes.score == {"depth": 1}
    assert [*first.setup.branching.score, *second.setup.branching.score] == ["locks", "objective"]
    assert second.setup.scip.parameters == {"lp/scaling": 0}


def third_drawn():
    return planned(requests.tuning("models")).family.drawn(0)[2]


OF_EVALUATE = {
    "cuts": ("none", lambda s: s.setup.cuts.candidates == "none"),
    "branching": ("locks", lambda s: not s.setup.branching.is_scips),
    "nodes": ("depth", lambda s: not s.setup.nodes.is_scips),
    "preset": ("bare", lambda s: s.setup.scip.preset == "bare"),
    "parameters": ("mine.set", lambda s: parameters(s) == {"lp/scaling": 0}),
    "setup": ({"depth_limit": 2}, lambda s: s.setup.depth_limit == 2),
    "seeds": ([4], lambda s: s.seed == 4),
    "samples": (range(2, 3), lambda s: Path(s.problem.name).name == third_drawn()),
    "time_limit": ("2s", lambda s: s.limits.seconds == 2),
    "node_limit": (7, lambda s: s.limits.nodes == 7),
}
OF_RECORDING = ("cores", "record", "labels", "observe", "record_share")
"""These leave the solve as it is. api/test_recording.py and api/test_cores.py have their cells."""


def test_each_argument_of_evaluate_reaches_the_solve():
    def asked(**arguments):
        def ask(problem, setup, seed, limits, **_):
            raise Asked(Solve(problem, setup, seed, limits))

        with patch("branchtune._evaluate.solving.solve", ask), pytest.raises(Asked) as given:
            branchtune.evaluate("models", **arguments)
        return given.value.args[0]

    arguments = inspect.signature(branchtune.evaluate).parameters
    assert set(arguments) == {"instances", *OF_EVALUATE, *OF_RECORDING}
    for argument, (value, holds) in OF_EVALUATE.items():
        assert not holds(asked()), argument
        assert holds(asked(**{argument: value})), argument
