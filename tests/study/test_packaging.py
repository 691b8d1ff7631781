import re
import sys
import tomllib

import pytest
import yaml
from studies import (
    ROOT,
    SMALL,
    assert_same_tables,
    clean_environment,
    command,
    solved,
    write_config,
    write_models,
)

import branchtune
from branchtune._study.config import read_yaml

RACE = {"name": "race", "instances": {"family": "auction", "items": 20, "bids": 40}, "budget": 3}
RULES = "".join(path.read_text() for path in sorted(ROOT.glob("workflow/rules/*.smk")))
RULES = RULES.replace("    solving_environment\n", "envs/solve.yaml\n")  # which it is on SCIP
ENVIRONMENT_OF = {
    script: environment
    for environment, script in re.findall(
        r"conda:\s+\S*?envs/(\w+)\.yaml.*?scripts/(\w+)\.py", RULES, re.S
    )
}


def pins_of(environment):
    content = yaml.safe_load((ROOT / "envs" / f"{environment}.yaml").read_text())
    return content["dependencies"][-1]["pip"]


def test_the_environments_have_the_locks_pins():
    _, *lock = (ROOT / "requirements.lock").read_text().splitlines()
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", pin) for pin in lock)
    assert len(ENVIRONMENT_OF) == len(re.findall(r"^rule ", RULES, re.M)) == RULES.count("conda:")
    for environment in {*ENVIRONMENT_OF.values(), "cplex"}:
        assert set(pins_of(environment)) <= set(lock)
    assert {pin.split("==")[0] for pin in set(pins_of("cplex")) ^ set(pins_of("solve"))} == {
        "cplex"
    }
    host = yaml.safe_load((ROOT / "environment.yaml").read_text())["dependencies"][-1]["pip"]
    assert {*pins_of("analysis"), "--editable ."} < set(host) <= {*lock, "--editable ."}
    assert any(pin.startswith("snakemake==") for pin in host)
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert {re.match(r"[\w-]+", each)[0] for each in wanted} <= {p.split("==")[0] for p in lock}


@pytest.mark.install
@pytest.mark.timeout(1200)
def test_each_rules_code_runs_with_its_environment_alone(tmp_path):
    """Snakemake would add its own packages to the path, and so hide a missing one."""
    python = {
        name: clean_environment(tmp_path / name, "--no-deps", *pins_of(name)) / "python"
        for name in set(ENVIRONMENT_OF.values())
    }
    python_of = {script: str(python[name]) for script, name in ENVIRONMENT_OF.items()}
    (tmp_path / "job.py").write_text(
        f"""
import os, sys
script = sys.argv[1]
name = script.split(".")[-2]
if not sys.flags.isolated:
    os.execv({python_of}[name], [{python_of}[name], "-I", __file__, script])
preamble, _, body = open(script).read().partition("snakemake preamble end")
own, names = [*sys.path, {str(ROOT / "src")!r}], {{"__file__": script}}
exec(preamble, names)
sys.path[:] = own
open("ran_" + name, "w")
exec("#" + body, names)
"""
    )
    runner = f"{sys.executable} job.py"
    (tmp_path / "Snakefile").write_text(
        f"include: {str(ROOT / 'Snakefile')!r}\nsys.executable = {runner!r}\n"
    )
    files = {"name": "files", "instances": write_models(tmp_path / "models", 2), "step": 1}
    paper = {**read_yaml(ROOT / "config.yaml")["experiments"][0], "step": 1, "node_limit": 50}
    both = {"name": "both", "experiments": ["files", paper["name"]]}
    compared = {**RACE, "name": "compared", "compare": ["default", "default"]}
    learnt = {**RACE, "name": "learnt", "learn": {}}
    joined = {"name": "joined", "experiments": ["compared", "learnt"]}
    experiments = files, paper, RACE, compared, learnt
    write_config(tmp_path, *experiments, samples=2, comparisons=[both, joined])
    snakemake = [sys.executable, "-m", "snakemake"]
    command(tmp_path, "-c2", "all", "results/race/models", program=snakemake)
    assert {path.name for path in tmp_path.glob("ran_*")} == {f"ran_{s}" for s in ENVIRONMENT_OF}


@pytest.mark.conda
@pytest.mark.timeout(1500)
def test_conda_builds_the_same_trees(tmp_path):
    clone, host = tmp_path / "clone", tmp_path / "host"
    command(tmp_path, "clone", "--quiet", ROOT, clone, program=["git"])
    command(clone, "env", "create", "-q", "-f", "environment.yaml", "-p", host, program=["conda"])
    study = write_config(tmp_path / "study", SMALL, RACE, samples=3)
    snakemake = ["conda", "run", "-p", host, "snakemake", "--snakefile", clone / "Snakefile"]
    output = command(study, "--cores", 2, "--sdm", "conda", program=snakemake)
    assert len(set(re.findall(r"Activating conda environment: (.*)", output))) == 2
    assert_same_tables(study / "results/small", solved(tmp_path, samples=3).folder)
    pinned = yaml.safe_load((ROOT / "envs" / "solve.yaml").read_text())["dependencies"][0]
    for name in ("small", "race"):
        versions = branchtune.Results(study / "results" / name).manifest["versions"]
        assert f"python={versions['python']}" == pinned
    command(study, "--report", "snakemake.html", program=snakemake)


@pytest.mark.install
@pytest.mark.timeout(1200)
def test_the_lowest_versions_that_are_allowed_work(tmp_path):
    uv = [sys.executable, "-m", "uv"]
    command(tmp_path, "venv", "--python", sys.executable, "venv", program=uv)
    install = ["pip", "install", "--python", "venv", "--resolution", "lowest-direct", ROOT]
    command(tmp_path, *install, program=uv)
    write_config(tmp_path, SMALL, RACE, {**RACE, "name": "learnt", "learn": {}}, samples=4)
    command(tmp_path, "run", program=[tmp_path / "venv" / "bin" / "branchtune"])
    versions = branchtune.Results(tmp_path / "results/small").manifest["versions"]
    assert (
        f'"pyarrow>={versions["pyarrow"].partition(".")[0]}"'
        in (ROOT / "pyproject.toml").read_text()
    )
    assert (tmp_path / "results/report.html").stat().st_size > 50_000
