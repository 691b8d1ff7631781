"""Writes requirements.lock, and from it the conda environments of the host and the rules.

It keeps the versions that are pinned already, unless it is given --upgrade.
"""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PYTHON, PIP = "3.11.17", "26.2.1"
EXTRAS = ["cplex", "dev", "docs", "tools", "bench"]
SOLVE = [
    "humanfriendly",
    "lazy-loader",
    "numpy",
    "psutil",
    "pyarrow",
    "pydantic",
    "pyscipopt",
    "pyyaml",
    "scipy",
    "threadpoolctl",
    "xopen",
]
ENVIRONMENTS = {
    "solve": SOLVE,
    "cplex": [*SOLVE, "cplex"],
    "analysis": [*SOLVE, "jinja2", "matplotlib", "pandas", "seaborn"],
}
# No `nodefaults`: conda 26.7 takes it for the name of a channel, and fails.
TEMPLATE = """\
# Written by `make lock`. The packages come from pip, so that SCIP is the binary that .venv has.
{heading}channels:
  - conda-forge
dependencies:
  - python={python}
  - pip={pip}
  - pip:
{pins}"""


def pins(*arguments: str, wanted: str = "") -> str:
    command = [sys.executable, "-m", "uv", "pip", "compile", "--python-version", PYTHON]
    command += ["--quiet", "--no-header", "--no-annotate", *arguments]
    return subprocess.check_output(command, input=wanted, text=True, cwd=ROOT)


def write_environment(path: Path, pins: list[str], heading: str = "") -> None:
    listed = "".join(f"      - {pin}\n" for pin in pins)
    path.write_text(TEMPLATE.format(heading=heading, python=PYTHON, pip=PIP, pins=listed))


if __name__ == "__main__":
    kept = [] if "--upgrade" in sys.argv else ["--constraint", "requirements.lock"]
    lock = pins("pyproject.toml", *(f"--extra={extra}" for extra in EXTRAS), *kept)
    (ROOT / "requirements.lock").write_text(f"# Written by `make lock`.\n{lock}")
    for name, packages in ENVIRONMENTS.items():
        found = pins("-", "--constraint", "requirements.lock", wanted="\n".join(packages))
        write_environment(ROOT / "envs" / f"{name}.yaml", found.splitlines())
    host = pins("pyproject.toml", "--constraint", "requirements.lock").splitlines()
    write_environment(ROOT / "environment.yaml", [*host, "--editable ."], "name: branchtune\n")
