"""Large models: checking one of 100 MB against SCIP's own reading, and planning 1,000 of 10 MB."""

import argparse
import random
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

from pyscipopt import Model

from branchtune import read_model
from branchtune._experiment import survey
from branchtune._study.kinds import saved_plan
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.plan import SweepPlan


def seconds(action: Callable[[], object]) -> float:
    start = time.process_time()
    action()
    return time.process_time() - start


def write(path: Path, megabytes: int) -> None:
    """Ten entries a column and twenty a row, with coefficients that hardly repeat."""
    lot, is_lp = random.Random(0), path.suffix == ".lp"
    rows = megabytes * (2380 if is_lp else 1550)
    columns = range(2 * rows)
    with path.open("w") as file:
        if is_lp:
            file.writelines(["Maximize\n", *(f" + {n % 97} item_{n}\n" for n in columns), "st\n"])
            for row in range(rows):
                terms = (f" + {9 * lot.random():.4f} item_{n}" for n in lot.sample(columns, 20))
                file.write(f" limit_{row}:{''.join(terms)} <= 9\n")
            file.writelines(["Binaries\n", *(f" item_{n}\n" for n in columns), "End\n"])
            return
        file.writelines(
            ["NAME\nROWS\n N gain\n", *(f" L limit_{r}\n" for r in range(rows)), "COLUMNS\n"]
        )
        for n in columns:
            entered = lot.sample(range(rows), 10)
            file.writelines(f" item_{n} limit_{r} {9 * lot.random():.4f}\n" for r in entered)
        file.writelines(["RHS\n", *(f" rhs limit_{r} 9\n" for r in range(rows)), "BOUNDS\n"])
        file.writelines([*(f" UP bnd item_{n} 1\n" for n in columns), "ENDATA\n"])


def reading(folder: Path, megabytes: int) -> None:
    for path in (folder / "large.lp", folder / "large.mps"):
        write(path, megabytes)
        (model := Model()).hideOutput()
        scips, kept = seconds(lambda m=model, p=path: m.readProblem(str(p))), []
        model.free()
        ours = seconds(lambda p=path, k=kept: k.append(read_model(p)))
        size = path.stat().st_size / 1e6
        print(f"{path.name}, {size:.0f} MB: {ours:.1f} s / {scips:.1f} s = {ours / scips:.1f}")
        path.unlink()


def planning(folder: Path, count: int, sample: int) -> None:
    """Only a sample of the models is really checked, as each takes the same time."""
    write(first := folder / "0.mps", 10)
    text = first.read_bytes()
    for index in range(1, count):
        (folder / f"{index}.mps").write_bytes(text.replace(b" 9\n", b" %d\n" % (9 + index), 1))
    experiment = SweepExperiment(
        name="large", instances={"family": "files", "path": str(folder)}, samples=None
    )
    check, checks, found = survey.check_model, [], []

    def sampled(source: object) -> object:
        if len(checks) < sample:
            checks.append(seconds(lambda: found.append(check(source))))
        return found[0]._replace(digest=source.name)

    plan = SweepPlan(experiment, folder / "results")
    with patch.object(survey, "check_model", sampled):
        rest = seconds(lambda: (plan.check(), plan.save())) - sum(checks)
    again = seconds(SweepPlan(experiment, folder / "results").check)
    job = seconds(lambda: saved_plan(plan.folder).jobs)
    each = sum(checks) / sample
    print(
        f"{count:,} models: {rest:.0f} s, and {each:.2f} s to check each.",
        f"Planning again: {again:.0f} s. In a job: {job:.2f} s.",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=100)
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--checked", type=int, default=5, help="of those models")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        reading(Path(name), options.megabytes)
        if options.models:
            planning(Path(name), options.models, options.checked)
