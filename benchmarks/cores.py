"""The workflow's overhead on the paper's experiments, and its speed-up on two cores."""

import argparse
import tempfile
from pathlib import Path

from measure import paper_config, run_workflow

from branchtune import load_results

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200)
    config = paper_config(parser.parse_args().samples)
    walls = {}
    for cores in (2, 1):
        with tempfile.TemporaryDirectory() as folder:
            usage = run_workflow(Path(folder), config, f"--cores={cores}")
            results = load_results(Path(folder, "results")).values()
        overhead = 1 - sum(each.manifest["solve_cpu_seconds"] for each in results) / usage.cpu
        walls[cores] = usage.wall
        print(
            f"--cores {cores}: {usage.wall:.0f} s, {usage.cpu:.0f} CPU s, {overhead:.1%} overhead"
        )
    print(f"Speed-up: {walls[1] / walls[2]:.2f}")
