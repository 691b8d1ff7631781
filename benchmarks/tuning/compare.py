"""Our tuner beside SMAC3 and random search, at equal CPU time, timed on models that none saw.

Each run gives the tuners another ten models of a family. Ours gets a portfolio that was learnt
without the family, and no rule that the family has shaped. Each measurement is stored when it is
made, so a stopped benchmark goes on.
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
from benchmarks.tuning.learn import write_portfolios
from benchmarks.tuning.record import timed
from branchtune import Results
from branchtune._models.reading import read_text
from branchtune._race.plan import OVERRIDE
from branchtune._rules.outcome import CRASHED
from branchtune._store.files import write_json

TUNERS = ("branchtune", "SMAC3", "random")
EARLIER, PLAIN = "earlier", "tuned.set"
SEEN, UNSEEN, CALIBRATION = 10, 4, 5
"""Models: for the tuners, for timing their answers, and for the time of an untouched solve."""
LONGEST = 90
START_UP = 10
"""CPU seconds that our run takes beyond its budget. The peers get them too."""


class Run(NamedTuple):
    family: str
    number: int
    models: list[Path]
    budget: float
    folder: Path
    against: Path | None

    def turned(self) -> list[Path]:
        shift = self.number * min(len(self.models) - SEEN, UNSEEN) % len(self.models)
        return self.models[shift:] + self.models[:shift]


def kept(path: Path, measure: Callable[..., Any], *arguments: Any) -> Any:
    if not path.exists():
        write_json(path, measure(*arguments))
    return json.loads(path.read_bytes())


def seconds(model: Path, changes: list[str], seed: int = 0) -> float:
    result = timed(read_text(model), changes, seed, LONGEST)
    return LONGEST if result.status == CRASHED else result.seconds


def typical(models: list[Path]) -> float:
    return fmean(seconds(model, []) for model in models[:CALIBRATION])


def tune(run: Run, tuner: str) -> dict[str, Any]:
    shutil.rmtree(folder := run.folder / tuner, ignore_errors=True)
    (folder / "models").mkdir(parents=True)
    for path in run.turned()[:SEEN]:
        shutil.copy(path, folder / "models")
    if tuner not in ("branchtune", EARLIER):
        peer = [tuner, folder / "models", str(run.budget + START_UP), str(run.number)]
        command = [sys.executable, "-W", "ignore", "-m", "benchmarks.tuning.peers", *peer]
        return json.loads(subprocess.check_output(command, cwd=ROOT).splitlines()[-1])
    options = [f"--budget={run.budget}", f"--seed={run.number}", "--cores=1"]
    portfolios = folder / "portfolios.json"
    if tuner == EARLIER:
        source = run.against / "src"
        learn = ["learn", f"--without={run.family}", f"--output={portfolios}"]
        keys = {"cwd": run.against, "env": {**os.environ, "PYTHONPATH": str(source)}}
        subprocess.run([sys.executable, "-m", "benchmarks", *learn], check=True, **keys)
    else:
        source = ROOT / "src"
        write_portfolios(portfolios, ["time"], left_out=run.family)
        options += [f"--without={change}" for change in families.shaped_by(run.family)]
    with patch.dict(os.environ, {OVERRIDE: str(portfolios), "PYTHONPATH": str(source)}):
        usage = run_command(folder, "tune", "models", *options)
    tuned = Results(folder / "results" / "models").tuned
    plain = _recommended(tuned)
    return {
        "changes": _recommended(tuned.get("with_rule")) or plain,
        PLAIN: plain,
        "cpu": usage.cpu,
    }


def _recommended(answer: dict[str, Any] | None) -> list[str]:
    is_gain = answer and answer["verdict"] == "gain"
    return [change["change"] for change in answer["changes"]] if is_gain else []


def settings_of(answers: dict[str, dict[str, Any]]) -> dict[str, list[str]]:
    """Each tuner's answer, and ours of parameters alone."""
    settings = {tuner: answer["changes"] for tuner, answer in answers.items()}
    return settings | ({PLAIN: answers["branchtune"][PLAIN]} if "branchtune" in answers else {})


def time_answers(run: Run, answers: dict[str, list[str]]) -> dict[str, list[float]]:
    """The settings take turns in going first. Tuners that agree share their solves."""
    answers, times = {"untouched": [], **answers}, []
    settings = sorted({tuple(changes) for changes in answers.values()})
    for turn, model in enumerate(run.turned()[SEEN : SEEN + UNSEEN]):
        order = settings[turn % len(settings) :] + settings[: turn % len(settings)]
        times.append({setting: seconds(model, [*setting], run.number) for setting in order})
    return {name: [each[tuple(changes)] for each in times] for name, changes in answers.items()}


def main(parser: argparse.ArgumentParser) -> None:
    families.add_arguments(parser)
    parser.add_argument("--solves", type=int, default=30, help="the budget, in untouched solves")
    parser.add_argument("--seconds", type=int, help="the budget, in place of --solves")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--tuners", nargs="+", default=TUNERS, choices=TUNERS)
    parser.add_argument("--against", type=Path, help="a checkout of an earlier release, as a tuner")
    parser.add_argument("--no-timing", action="store_true", help="leave that for an idle machine")
    parser.add_argument("--cores", type=int)
    parser.add_argument("--folder", type=Path, default=Path("results/bench-tune"))
    options = parser.parse_args()
    work, against = options.folder.absolute(), options.against and options.against.absolute()
    tuners = [*options.tuners, *([EARLIER] if against else [])]
    found = {n: m for n, m in families.families(options, work).items() if len(m) > SEEN}
    work = work / "larger" if options.usual else work
    label = f"{options.seconds}s" if options.seconds else f"{options.solves}_solves"
    with ProcessPoolExecutor(options.cores) as pool:
        budgets = dict.fromkeys(found, options.seconds)
        if not options.seconds:
            paths = [work / name / "untouched.json" for name in found]
            means = pool.map(kept, paths, [typical] * len(found), found.values())
            budgets = {n: round(options.solves * s) for n, s in zip(found, means, strict=True)}
        runs = [
            Run(name, number, models, budgets[name], work / name / label / str(number), against)
            for number in range(options.runs)
            for name, models in found.items()
        ]
        tuning = [
            {t: pool.submit(kept, run.folder / f"{t}.json", tune, run, t) for t in tuners}
            for run in runs
        ]
        answers = [{tuner: future.result() for tuner, future in own.items()} for own in tuning]
        if options.no_timing:
            return
        timing = [
            pool.submit(
                kept,
                run.folder / f"times_{'_'.join(tuners)}.json",
                time_answers,
                run,
                settings_of(own),
            )
            for run, own in zip(runs, answers, strict=True)
        ]
        report(runs, answers, [future.result() for future in timing])


def report(runs: list[Run], answers: list[dict], times: list[dict[str, list[float]]]) -> None:
    """A family's cell has the geometric mean over its runs, and then each run."""
    ours, *peers = tuners = list(answers[0])
    columns = {name: ("untouched", name) for name in settings_of(answers[0])}
    columns |= {
        f"{own} over {p}": (p, own) for own in (ours, PLAIN) if own in columns for p in peers
    }
    logs = {
        name: [fmean(map(math.log, t[slow])) - fmean(map(math.log, t[fast])) for t in times]
        for name, (slow, fast) in columns.items()
    }
    print(f"| times faster | budget, s | {' | '.join(columns)} |\n{'|---' * (len(columns) + 2)}|")
    for family, budget in {run.family: run.budget for run in runs}.items():
        among = [number for number, run in enumerate(runs) if run.family == family]
        own = [[column[number] for number in among] for column in logs.values()]
        each = (", ".join(f"{math.exp(x):.1f}" for x in cell) for cell in own)
        cells = (f"{math.exp(fmean(c)):.1f} ({e}) |" for c, e in zip(own, each, strict=True))
        print(f"| {family} | {budget} |", *cells)
    print("| together | |", *(f"{_interval(column)} |" for column in logs.values()))
    for tuner in tuners:
        share = sum(own[tuner]["cpu"] for own in answers) / sum(run.budget for run in runs)
        stopped = sum(second >= LONGEST for own in times for second in own[tuner])
        print(f"{tuner} took {share:.0%} of the budgets; {stopped} timed solves did not finish.")
    stopped = sum(second >= LONGEST for own in times for second in own["untouched"])
    print(f"{stopped} untouched solves did not finish, and count as {LONGEST} s.")


def _interval(logs: list[float]) -> str:
    """Over all runs, so that it covers how much families and runs differ."""
    if len(logs) < 2:
        return f"{math.exp(logs[0]):.2f}"
    half = student.ppf(0.975, len(logs) - 1) * stdev(logs) / math.sqrt(len(logs))
    middle, low, high = (math.exp(fmean(logs) + offset) for offset in (0, -half, half))
    return f"{middle:.2f} ({low:.2f} to {high:.2f})"
