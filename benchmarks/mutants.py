"""Plants one small fault at a time in a copy of the package, and counts those that tests catch.

It takes a seeded sample of all such faults, and only the tests that need no workflow.
"""

import argparse
import ast
import copy
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[1]
AREAS = {
    "sweep": ("_sweep/*.py", "sweep search"),
    "search": ("search.py", "search"),
    "race": ("_race/*.py", "race_rules race"),
    "analysis": ("_analysis/*.py", "bounds verdicts analysis claims race_rules race"),
}
SLOW = "not mostly_found and not where_there_is_none and not covers_a_known"
SWAPS = {
    **{ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult},
    **{ast.Lt: ast.GtE, ast.LtE: ast.Gt, ast.Gt: ast.LtE, ast.GtE: ast.Lt},
    **{ast.Eq: ast.NotEq, ast.NotEq: ast.Eq, ast.And: ast.Or, ast.Or: ast.And},
}


def mutated(node: ast.AST) -> ast.AST | None:
    changed = copy.copy(node)
    if isinstance(node, ast.BinOp | ast.BoolOp) and type(node.op) in SWAPS:
        changed.op = SWAPS[type(node.op)]()
    elif isinstance(node, ast.Compare) and type(node.ops[0]) in SWAPS:
        changed.ops = [SWAPS[type(node.ops[0])](), *node.ops[1:]]
    elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not | ast.USub | ast.Invert):
        return node.operand
    elif isinstance(node, ast.Name) and node.id in ("min", "max"):
        changed.id = "max" if node.id == "min" else "min"
    else:
        return None
    return changed


def mutants(path: Path) -> Iterator[tuple[Path, str, bytes]]:
    lines = path.read_bytes().splitlines(keepends=True)
    for node in ast.walk(ast.parse(b"".join(lines))):
        if changed := mutated(node):
            before = [*lines[: node.lineno - 1], lines[node.lineno - 1][: node.col_offset]]
            after = [lines[node.end_lineno - 1][node.end_col_offset :], *lines[node.end_lineno :]]
            text = f"({ast.unparse(changed)})"
            yield (
                path,
                f"{path.name}:{node.lineno}: {text[:90]}",
                b"".join([*before, text.encode(), *after]),
            )


def is_caught(mutant: tuple[Path, str, bytes], tests: str) -> bool:
    path, label, text = mutant
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "src", Path(folder, "src"))
        (Path(folder) / path.relative_to(ROOT)).write_bytes(text)
        files = [
            path for name in tests.split() if (path := ROOT / f"tests/test_{name}.py").exists()
        ]
        command = [sys.executable, "-m", "pytest", "-x", "--timeout=12", "-k", SLOW, *files]
        environment = {**os.environ, "PYTHONPATH": f"{folder}/src"}
        done = subprocess.run(command, env=environment, capture_output=True, check=False)
    if done.returncode == 0:
        print(f"survived: {label}", flush=True)
    return done.returncode != 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", type=int, default=12, help="faults in each area")
    parser.add_argument("--only", nargs="+", default=[""], help="faults, such as duel.py:12")
    options = parser.parse_args()
    for area, (pattern, tests) in AREAS.items():
        every = [
            m for path in sorted(ROOT.glob(f"src/branchtune/{pattern}")) for m in mutants(path)
        ]
        sample = random.Random(0).sample(every, min(options.sample, len(every)))
        sample = [mutant for mutant in sample if mutant[1].startswith(tuple(options.only))]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            caught = sum(pool.map(is_caught, sample, [tests] * len(sample)))
        print(f"{area}: {caught} of {len(sample)} caught, drawn from {len(every)}", flush=True)
