"""What `tune --budget` gains on new models of four families, beside SMAC3, and what it costs."""

import argparse
import json
import math
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from statistics import fmean, stdev
from typing import Any

from scipy.stats import t as student

from benchmarks.measure import run_command
from branchtune import Results
from branchtune._models import FAMILIES
from branchtune._race.timed import Order, solve_timed

NAMES = ("set_cover", "auction", "facility_location", "lot_sizing")
TRAINING_SEED, NEW_SEED = 1, 2
LONGEST = 60


def model(name: str, seed: int, index: int) -> Any:
    family = FAMILIES[name](family=name)
    return family.problem(index, family.record(seed, index))


def kept(path: Path, measure: Any, *arguments: Any) -> Any:
    """Each measurement is made once, so that the benchmark can be stopped and run again."""
    if not path.exists():
        path.write_text(json.dumps(measure(*arguments)))
    return json.loads(path.read_text())


def ours(folder: Path, budget: int) -> dict[str, Any]:
    name = f"ours_{budget}"
    usage = run_command(
        folder, "tune", "models", f"--budget={budget}", "--cores=2", f"--name={name}"
    )
    results = Results(folder / "results" / name)
    return {
        **usage._asdict(),
        "parameters": results.tuned["parameters"],
        "charged": results.trials["cpu_seconds"].sum(),
        "solving": results.trials["seconds"].sum(),
        "claimed": [results.tuned["held_out"][f"speedup{end}"] for end in ("", "_low", "_high")],
    }


def smac(folder: Path, seconds: float) -> Any:
    script = Path(__file__).with_name("smac.py")
    command = [sys.executable, "-W", "ignore", script, folder / "models", str(seconds)]
    return json.loads(subprocess.check_output(command).splitlines()[-1])


def seconds_on_new_model(name: str, index: int, settings: dict[str, Any]) -> dict[str, float]:
    """As a user would solve it. The settings take turns in going first."""
    problem, labels = model(name, NEW_SEED, index), list(settings)
    labels = labels[index % len(labels) :] + labels[: index % len(labels)]
    return {k: solve_timed(problem, Order(settings[k], 0, False, LONGEST)).seconds for k in labels}


def on_new_models(name: str, count: int, settings: dict[str, Any]) -> list[dict[str, float]]:
    with ProcessPoolExecutor(2) as pool:
        return list(
            pool.map(seconds_on_new_model, [name] * count, range(count), [settings] * count)
        )


def ratio(times: list[dict[str, float]], slow: str, fast: str) -> str:
    logs = [math.log(each[slow] / each[fast]) for each in times]
    half = student.ppf(0.975, len(logs) - 1) * stdev(logs) / math.sqrt(len(logs))
    middle, low, high = (math.exp(fmean(logs) + offset) for offset in (0, -half, half))
    return f"{middle:.2f} ({low:.2f} to {high:.2f})"


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--folder", type=Path, default=Path("results/bench-tune"))
    parser.add_argument("--budgets", type=int, nargs="+", default=[90, 300])
    parser.add_argument("--smac", type=int, nargs="*", default=[90, 300], help="its budgets")
    parser.add_argument("--new", type=int, default=12, help="new models of each family")
    options = parser.parse_args()
    folders = {name: options.folder.absolute() / name for name in NAMES}
    runs: dict[str, dict[str, Any]] = {name: {} for name in NAMES}
    for name, folder in folders.items():
        (folder / "models").mkdir(parents=True, exist_ok=True)
        for index in range(20):
            (folder / f"models/{index}.lp").write_bytes(model(name, TRAINING_SEED, index).text)
        for budget in options.budgets:
            runs[name][f"ours {budget}"] = kept(
                folder / f"ours_{budget}.json", ours, folder, budget
            )
    with ThreadPoolExecutor(2) as pool:  # SMAC3 gets all the CPU that our whole run took
        pending = {
            (name, f"SMAC3 {budget}"): pool.submit(
                kept,
                folder / f"smac_{budget}.json",
                smac,
                folder,
                runs[name][f"ours {budget}"]["cpu"],
            )
            for budget in options.smac
            for name, folder in folders.items()
        }
    for (name, label), future in pending.items():
        runs[name][label] = future.result()
    times = {}
    for name, folder in folders.items():
        settings = {"untouched": {}} | {
            label: run["parameters"] for label, run in runs[name].items()
        }
        path = folder / f"new_{options.new}_{'_'.join(settings).replace(' ', '')}.json"
        times[name] = kept(path, on_new_models, name, options.new, settings)
    report(runs, times, options.smac)


def report(runs: dict[str, Any], times: dict[str, Any], smac_budgets: list[int]) -> None:
    columns = {label: ("untouched", label) for label in runs[NAMES[0]]}
    columns |= {f"ours over SMAC3, {b}": (f"SMAC3 {b}", f"ours {b}") for b in smac_budgets}
    print(
        f"| times faster | untouched, s | {' | '.join(columns)} |\n{'|---' * (len(columns) + 2)}|"
    )
    for name, own in {**times, "together": [t for each in times.values() for t in each]}.items():
        untouched = math.exp(fmean(math.log(each["untouched"]) for each in own))
        print(f"| {name} | {untouched:.1f} |", *(f"{ratio(own, *c)} |" for c in columns.values()))
    print("\n| run | wall, s | cores busy | of budget | outside solves | with reading | claimed |")
    print("|---" * 7 + "|")
    for name, own in runs.items():
        for label, run in own.items():
            if label.startswith("ours"):
                shares = (1 - run["charged"] / run["cpu"], 1 - run["solving"] / run["cpu"])
                print(
                    f"| {name}, {label} | {run['wall']:.0f} | {run['cpu'] / run['wall']:.2f} |",
                    f"{run['charged'] / int(label.split()[1]):.0%} |",
                    *(f"{share:.1%} |" for share in shares),
                    f"{[round(value or math.nan, 1) for value in run['claimed']]} |",
                )
