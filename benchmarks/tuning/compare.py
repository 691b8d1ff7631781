"""Our tuner beside SMAC3 and successive halving, at equal CPU time, timed on models that none saw.

Each run gives the tuners another ten models of a family. Ours and halving get a portfolio that was
learnt without the family, and no rule that the family has shaped. Each answer and each timing is
stored when it is made, so a stopped benchmark goes on.
"""

import argparse
import json
import math
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import fmean, stdev
from typing import Any, NamedTuple
from unittest.mock import patch

from scipy.stats import t as student

from benchmarks.measure import ROOT, run_command
from benchmarks.tuning import families
from benchmarks.tuning.halving import successive_halving
from benchmarks.tuning.learn import learn, write_portfolios
from benchmarks.tuning.record import read_record, timed
from branchtune import Results
from branchtune._experiment.verdict import RECOMMENDED
from branchtune._models.reading import read_text
from branchtune._race.plan import OVERRIDE
from branchtune._rules.outcome import CRASHED
from branchtune._store.files import write_json

OURS, HALVING, EARLIER, PLAIN = "branchtune", "halving", "earlier", "tuned.set"
TUNERS = (OURS, "SMAC3", HALVING, "random")
SEEN, UNSEEN, CALIBRATION = 10, 4, 5
"""Models: for the tuners, for timing their answers, and for the time of an untouched solve."""
LONGEST = 90
START_UP = 10
"""CPU seconds that our run takes beyond its budget. The peers get them too."""


class Run(NamedTuple):
    """One draw of ten models of a family, which every tuner gets."""

    family: str
    number: int
    models: list[Path]
    budget: float
    folder: Path
    against: Path | None

    def rotated(self) -> list[Path]:
        """The family's models, with this run's ten first and the new ones next."""
        shift = self.number * min(len(self.models) - SEEN, UNSEEN) % len(self.models)
        return self.models[shift:] + self.models[:shift]


class FinishedRun(NamedTuple):
    """A run, with each tuner's answer and each answer's seconds on the new models."""

    run: Run
    answers: dict[str, dict[str, Any]]
    times: dict[str, list[float]]
    withheld: float | None
    """The logarithm of the speed-up of our search's best setting, if we did not recommend it."""

    def log_gain(self, name: str, reference: str = "untouched") -> float:
        """The logarithm of one answer's speed-up over another."""
        return _log_ratio(self.times[reference], self.times[name])


def _log_ratio(slow: list[float], fast: list[float]) -> float:
    return fmean(map(math.log, slow)) - fmean(map(math.log, fast))


def kept(path: Path, measure: Callable[..., Any], *arguments: Any) -> Any:
    """What a file holds, which is measured and stored first if the file is missing."""
    if not path.exists():
        write_json(path, measure(*arguments))
    return json.loads(path.read_bytes())


def seconds(model: Path, changes: list[str], seed: int = 0) -> float:
    """The CPU time of one solve. A crash counts as the longest."""
    result = timed(read_text(model), changes, seed, LONGEST)
    return LONGEST if result.status == CRASHED else result.seconds


def typical(models: list[Path]) -> float:
    """The mean time of an untouched solve, in which budgets are counted."""
    return fmean(seconds(model, []) for model in models[:CALIBRATION])


def tune(run: Run, tuner: str) -> dict[str, Any]:
    """One tuner's `changes`, and the `cpu` seconds that it took."""
    if tuner == HALVING:
        return _by_halving(run)
    shutil.rmtree(folder := run.folder / tuner, ignore_errors=True)
    (folder / "models").mkdir(parents=True)
    for path in run.rotated()[:SEEN]:
        shutil.copy(path, folder / "models")
    if tuner in (OURS, EARLIER):
        return _by_a_race(run, folder, run.against if tuner == EARLIER else None)
    peer = [tuner, folder / "models", str(run.budget + START_UP), str(run.number)]
    command = [sys.executable, "-W", "ignore", "-m", "benchmarks.tuning.peers", *peer]
    return json.loads(subprocess.check_output(command, cwd=ROOT).splitlines()[-1])


def _by_halving(run: Run) -> dict[str, Any]:
    settings = learn(read_record(), "time", left_out=run.family)
    models = [read_text(path) for path in run.rotated()[:SEEN]]
    changes, spent = successive_halving(settings, models, timed, run.budget + START_UP)
    return {"changes": changes, "cpu": spent}


def _by_a_race(run: Run, folder: Path, release: Path | None) -> dict[str, Any]:
    """The answer of `branchtune tune`, from this checkout or from that of an earlier release."""
    options = [f"--budget={run.budget}", f"--seed={run.number}", "--cores=1"]
    portfolios, source = folder / "portfolios.json", (release or ROOT) / "src"
    if release:
        arguments = ["learn", f"--without={run.family}", f"--output={portfolios}"]
        keys = {"cwd": release, "env": {**os.environ, "PYTHONPATH": str(source)}}
        subprocess.run([sys.executable, "-m", "benchmarks", *arguments], check=True, **keys)
    else:
        write_portfolios(portfolios, ["time"], left_out=run.family)
        options += [f"--without={change}" for change in families.shaped_by(run.family)]
    with patch.dict(os.environ, {OVERRIDE: str(portfolios), "PYTHONPATH": str(source)}):
        usage = run_command(folder, "tune", "models", *options)
    tuned = Results(folder / "results" / "models").tuned
    best = tuned["with_rule"] if _recommended(tuned.get("with_rule")) else tuned
    return {
        "changes": _recommended(best),
        PLAIN: _recommended(tuned),
        # The verdict is the one against the defaults, whatever the rule adds to the parameters.
        "verdict": "gain" if best["reason"] == "may_add_nothing" else best["verdict"],
        "claimed": best["held_out"]["speedup"],
        "cpu": usage.cpu,
    }


def _recommended(answer: dict[str, Any] | None) -> list[str]:
    """An answer's changes, or none if it keeps the defaults."""
    if answer is None or answer["verdict"] not in RECOMMENDED:
        return []
    return [change["change"] for change in answer["changes"]]


def settings_of(answers: dict[str, dict[str, Any]]) -> dict[str, list[str]]:
    """Each tuner's answer, and ours of parameters alone."""
    settings = {tuner: answer["changes"] for tuner, answer in answers.items()}
    return settings | ({PLAIN: answers[OURS][PLAIN]} if OURS in answers else {})


def time_answers(run: Run, answers: dict[str, list[str]]) -> dict[str, list[float]]:
    """Each answer's seconds on the new models. Equal answers share their solves."""
    answers, times = {"untouched": [], **answers}, []
    settings = sorted({tuple(changes) for changes in answers.values()})
    for number, model in enumerate(run.rotated()[SEEN : SEEN + UNSEEN]):
        first = number % len(settings)
        order = settings[first:] + settings[:first]
        times.append({setting: seconds(model, [*setting], run.number) for setting in order})
    return {name: [each[tuple(changes)] for each in times] for name, changes in answers.items()}


def time_withheld(run: Run) -> float:
    """The logarithm of the speed-up, on the new models, of the setting that our check refused."""
    tuned = Results(run.folder / OURS / "results" / "models").tuned
    times = time_answers(run, {"withheld": [change["change"] for change in tuned["changes"]]})
    return _log_ratio(times["untouched"], times["withheld"])


def times_file(run: Run, tuners: list[str]) -> Path:
    """Where the times of these tuners' answers are stored. A run that has it is finished."""
    return run.folder / f"times_{'_'.join(tuners)}.json"


def finish(run: Run, tuners: list[str]) -> FinishedRun:
    """Runs each tuner and times the answers, as far as those are not stored yet."""
    answers = {tuner: kept(run.folder / f"{tuner}.json", tune, run, tuner) for tuner in tuners}
    times = kept(times_file(run, tuners), time_answers, run, settings_of(answers))
    withheld = None
    if OURS in answers and not answers[OURS]["changes"]:
        withheld = kept(run.folder / "withheld.json", time_withheld, run)
    print(f"Finished {run.family}, run {run.number}.", file=sys.stderr, flush=True)
    return FinishedRun(run, answers, times, withheld)


def main(parser: argparse.ArgumentParser) -> None:
    families.add_arguments(parser)
    add = parser.add_argument
    add("--solves", type=int, default=30, help="the budget, in untouched solves")
    add("--seconds", type=int, help="the budget, in place of --solves")
    add("--multiple", type=int, default=1, help="gives every tuner so many times that budget")
    add("--runs", type=int, default=3)
    add("--tuners", nargs="+", default=TUNERS[:3], choices=TUNERS)
    add("--against", type=Path, help="a checkout of an earlier release, as a tuner")
    add("--so-far", action="store_true", help="report on the finished runs, and start no other")
    add("--cores", type=int)
    add("--folder", type=Path, default=Path("results/bench-tune"))
    options = parser.parse_args()
    tuners = [*options.tuners, *([EARLIER] if options.against else [])]
    with ProcessPoolExecutor(options.cores) as pool:
        runs = _planned_runs(options, pool)
        if options.so_far:
            runs = [run for run in runs if times_file(run, tuners).exists()]
        finished = list(pool.map(finish, runs, [tuners] * len(runs)))
    if not finished:
        sys.exit("No run has finished. A family needs more than ten models.")
    print_table(finished)
    if OURS in tuners:
        print_verdicts(finished)


def _planned_runs(options: argparse.Namespace, pool: ProcessPoolExecutor) -> list[Run]:
    """The runs, with every family's first before any second."""
    work, against = options.folder.absolute(), options.against and options.against.absolute()
    found = {n: m for n, m in families.families(options, work).items() if len(m) > SEEN}
    work = work / "larger" if options.usual else work
    if options.seconds:
        label = f"{options.multiple * options.seconds}s"
        budgets = dict.fromkeys(found, options.multiple * options.seconds)
    else:
        solves = options.multiple * options.solves
        label = f"{solves}_solves"
        paths = [work / name / "untouched.json" for name in found]
        means = pool.map(kept, paths, [typical] * len(found), found.values())
        budgets = {name: round(solves * mean) for name, mean in zip(found, means, strict=True)}
    return [
        Run(name, number, models, budgets[name], work / name / label / str(number), against)
        for number in range(options.runs)
        for name, models in found.items()
    ]


def print_table(finished: list[FinishedRun]) -> None:
    """Prints each family's speed-ups: the geometric mean over its runs, and then each run."""
    ours, *peers = tuners = list(finished[0].answers)
    columns = {name: (name, "untouched") for name in settings_of(finished[0].answers)}
    for own in [name for name in (ours, PLAIN) if name in columns]:
        columns |= {f"{own} over {peer}": (own, peer) for peer in peers}
    print(f"| times faster | budget, s | {' | '.join(columns)} |\n{'|---' * (len(columns) + 2)}|")
    for family, budget in {each.run.family: each.run.budget for each in finished}.items():
        runs = [each for each in finished if each.run.family == family]
        cells = [_cell([each.log_gain(*pair) for each in runs]) for pair in columns.values()]
        print(f"| {family} | {budget} | {' | '.join(cells)} |")
    cells = [_interval([each.log_gain(*pair) for each in finished]) for pair in columns.values()]
    print(f"| together | | {' | '.join(cells)} |\n")
    budgets = sum(each.run.budget for each in finished)
    for tuner in tuners:
        share = sum(each.answers[tuner]["cpu"] for each in finished) / budgets
        stopped = sum(second >= LONGEST for each in finished for second in each.times[tuner])
        print(f"{tuner} took {share:.0%} of the budgets; {stopped} timed solves did not finish.")
    stopped = sum(second >= LONGEST for each in finished for second in each.times["untouched"])
    print(f"{stopped} untouched solves did not finish, and count as {LONGEST} s.")


def print_verdicts(finished: list[FinishedRun]) -> None:
    """Prints how often each of our verdicts came, and how the best settings did on new models."""
    print("\n| verdict | runs | times faster in the check | on new models | over 10% slower |")
    print("|---" * 5 + "|")
    for verdict in (*RECOMMENDED, "no_gain", "too_few_samples"):
        runs = [each for each in finished if each.answers[OURS]["verdict"] == verdict]
        if not runs:
            continue
        checked = [each.answers[OURS]["claimed"] for each in runs]
        claimed = [math.log(speedup) for speedup in checked if speedup]
        gains = [each.log_gain(OURS) if each.withheld is None else each.withheld for each in runs]
        slower = sum(gain < -math.log(1.1) for gain in gains)
        in_check = _cell(claimed) if claimed else ""
        print(f"| {verdict} | {len(runs)} | {in_check} | {_cell(gains)} | {slower} |")


def _cell(logs: list[float]) -> str:
    """The geometric mean of some speed-ups, and then each."""
    each = ", ".join(f"{math.exp(log):.1f}" for log in logs)
    return f"{math.exp(fmean(logs)):.1f} ({each})"


def _interval(logs: list[float]) -> str:
    """The geometric mean of some runs' speed-ups, with its 95% interval."""
    if len(logs) < 2:
        return f"{math.exp(logs[0]):.2f}"
    half = student.ppf(0.975, len(logs) - 1) * stdev(logs) / math.sqrt(len(logs))
    middle, low, high = (math.exp(fmean(logs) + offset) for offset in (0, -half, half))
    return f"{middle:.2f} ({low:.2f} to {high:.2f})"
