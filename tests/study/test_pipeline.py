"""The rules, as a user of Snakemake expects them to behave."""

import json
import os
import re
import shutil
import sys

import highspy
import pandas as pd
import pytest
from matplotlib.image import imread
from programs import best_packing, packing_lp
from studies import ROOT, SMALL, command, shards, write_config, write_models

from branchtune import Results
from branchtune._models import Knapsacks
from branchtune._study.config import read_yaml

FILES = {"name": "files", "instances": {"family": "files", "path": "models"}, "step": 1}
RACE = {"name": "race", "instances": {"family": "auction", "items": 20, "bids": 40}, "budget": 1}
PAPER = {**read_yaml(ROOT / "config.yaml")["experiments"][0], "step": 0.5, "node_limit": 200}
NAMED = {**SMALL, "sweeps": [{"name": "=1+1 & 50%", "cuts": ["efficacy", "parallelism"]}]}


def snakemake(folder, *arguments, **options):
    return command(folder, *arguments, program=[sys.executable, "-m", "snakemake"], **options)


def planned(folder, *arguments):
    """The rules that a run would start."""
    output = snakemake(folder, "--dry-run", "--cores", 2, *arguments)
    return set(re.findall(r"^(?:local)?rule (\w+):", output, re.M)) - {"all"}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A checkout in which a study of every kind has run."""
    folder = tmp_path_factory.mktemp("checkout")
    for part in ("src", "workflow", "envs", "profiles"):
        shutil.copytree(ROOT / part, folder / part)
    shutil.copy(ROOT / "Snakefile", folder)
    marked = folder / "src/branchtune/__init__.py"
    marked.write_text(re.sub(r'__version__ = ".*"', '__version__ = "mine"', marked.read_text()))
    write_models(folder / "models", 2)
    write_config(folder, NAMED, FILES, RACE, PAPER, samples=2, baseline_samples=0)
    return folder, snakemake(folder, "--cores", 2)


pytestmark = pytest.mark.xdist_group("pipeline")


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "copy")


def test_a_checkout_runs_its_own_code(folder):
    assert Results(folder / "results/small").manifest["versions"]["branchtune"] == "mine"


def test_only_the_papers_experiments_are_compared_with_it(finished):
    folder, output = finished
    assert re.search(r"Figure 1 on SCIP.*: .*factor", output)
    assert "formulas as written" in (folder / "results/report.html").read_text()
    claims = (folder / "results/claims.json").read_text()
    assert set(re.findall(r'"experiment": "(\w+)"', claims)) == {PAPER["name"]}
    page = (folder / "results/report.html").read_text()
    assert re.findall(r'<h2 id="(\w+)"', page)[0] == "overlay"


def test_a_finished_run_is_up_to_date_and_shows_its_pipeline(folder):
    assert not planned(folder, "--cores", 1)
    assert "update pending" not in snakemake(folder, "--summary")
    graph = snakemake(folder, "--rulegraph")
    names = dict(re.findall(r'(\d+)\[label = "(\w+)"', graph))
    edges = {f"{names[a]} {names[b]}" for a, b in re.findall(r"(\d+) -> (\d+)", graph)}
    chain = ["generate solve", "solve aggregate", "aggregate analyse", "analyse plot"]
    assert {*chain, "generate race", "race judge", "judge plot", "plot report"} <= edges


@pytest.mark.slow
def test_an_edit_reruns_what_depends_on_it(folder):
    assert planned(folder, "--config", "figure={title: New}") == {"plot", "report"}
    after_solving = planned(folder, "--config", "cost=lp_iterations")
    assert "aggregate" in after_solving
    assert not after_solving & {"generate", "solve", "race", "judge"}
    (folder / "workflow/scripts/plot.py").touch()
    assert planned(folder) == {"plot", "report"}
    os.utime(folder / "models/m0.lp", (0, 0))
    assert {"generate", "solve"} <= planned(folder, "results/files/runs.parquet")


@pytest.mark.slow
def test_deleted_outputs_come_back_from_the_stored_solves(folder):
    stored, results = shards(folder), folder / "results"
    lost = [
        results / name for name in ("files/tuned.set", "files/timings.parquet", "race/tuned.set")
    ]
    for path in lost:
        path.unlink()
    assert Results(results / "race").parameters == Results(results / "race").tuned["parameters"]
    assert planned(folder) >= {"write_settings", "aggregate_more", "judge"}
    runs = Results(results / "small").runs
    snakemake(folder, "--cores", 2, "--delete-all-output")
    left = {path.parent.name for path in results.rglob("[!.]*.*") if "logs" not in path.parts}
    assert {name for name in left if not re.fullmatch("[0-9a-f]{24}", name)} == {"shards"}
    snakemake(
        folder, "--cores", 2, "results/small/runs.parquet", *(p.relative_to(folder) for p in lost)
    )
    pd.testing.assert_frame_equal(Results(results / "small").runs, runs)
    assert all(path.exists() for path in lost)
    assert shards(folder) == stored


def test_forcerun_solve_runs_it(folder):
    assert planned(folder, "--forcerun", "solve", "--until", "solve") == {"solve"}


def test_figures_and_tables_for_a_paper(folder):
    (folder / "matplotlibrc").write_text("figure.facecolor: red\nsavefig.dpi: 50\nfont.size: 30")
    look = "figure={width: 5, height: 3, font: serif, font_size: 6, title: ''}"
    snakemake(folder, "--cores", 1, "results/figures/small.pdf", "--config", look)
    picture = imread(folder / "results/figures/small.png")
    assert (picture.shape[:2], [*picture[0, 0]]) == ((150, 250), [1, 0, 0, 1])
    fonts = set(
        re.findall(rb"\+(DejaVu[\w-]+)", (folder / "results/figures/small.pdf").read_bytes())
    )
    assert fonts == {b"DejaVuSerif"}, "and no bold title"

    summary = Results(folder / "results/small").summary
    table = pd.read_csv(folder / "results/small/summary.csv")
    assert list(table["solvable_cost"]) == pytest.approx(list(summary["solvable_cost"]))
    assert set(table["sweep"]) == {"'=1+1 & 50%"}
    first = rf"=1+1 \& 50\% & 0 & 1 & {summary['solvable_cost'][0]:.1f} &"
    assert first in (folder / "results/small/summary.tex").read_text()


def test_instances_come_as_a_table_and_as_files_without_any_solve(tmp_path):
    small = {**SMALL, "instances": {**SMALL["instances"], "items": 9, "knapsacks": 2}}
    command(write_config(tmp_path, small, samples=3), "run", "results/small/models")
    assert not shards(tmp_path)
    instances = pd.read_parquet(tmp_path / "results/small/instances.parquet")
    assert len(instances) == 3
    for row in instances.itertuples():
        (solver := highspy.Highs()).silent()
        solver.readModel(str(tmp_path / f"results/small/models/{row.instance}.mps"))
        solver.run()
        problem = Knapsacks([*row.weights], [*row.profits], [*row.capacities])
        assert solver.getObjectiveValue() == pytest.approx(best_packing(problem))


@pytest.mark.slow
def test_another_workflow_makes_the_models_and_draws_the_figure(tmp_path):
    config = {"experiments": [{**FILES, "baseline_samples": 0}]}
    (tmp_path / "Snakefile").write_text(
        f"""
from pathlib import Path

module branchtune:
    snakefile: {str(ROOT / "Snakefile")!r}
    config: {json.dumps(config)}
    prefix: "tuning"

use rule * from branchtune exclude plot as branchtune_*

rule models:
    output: directory("models")
    run:
        Path(output[0]).mkdir()
        for day, text in enumerate({[packing_lp(day, 12, 3) for day in range(3)]}):
            Path(output[0], str(day) + ".lp").write_text(text)

rule plot:
    input: "tuning/results/{{name}}/summary.parquet"
    output: touch(multiext("tuning/results/figures/{{name}}", ".pdf", ".png"))
"""
    )
    snakemake(tmp_path, "--cores", 2)
    assert set(Results(tmp_path / "tuning/results/files").runs["instance"]) == {
        "0.lp",
        "1.lp",
        "2.lp",
    }
    assert (tmp_path / "tuning/results/figures/files.pdf").stat().st_size == 0
    assert not planned(tmp_path)
    assert "branchtune_solve" in planned(tmp_path, "--forcerun", "models")


@pytest.mark.slow
def test_the_configs_comparisons_join_comparisons_in_one_table(tmp_path):
    keys = {"compare": ["default", "branching=locks"], "samples": 2, "seeds": 1, "subsets": True}
    experiments = [
        {"name": name, "instances": {"family": "auction", "items": 15, "bids": bids}, **keys}
        for name, bids in (("small", 30), ("large", 50))
    ]
    config = {
        "experiments": experiments,
        "comparisons": [{"name": "both", "experiments": ["small", "large"]}],
    }
    (tmp_path / "config.yaml").write_text(json.dumps(config))
    command(tmp_path, "run", "--cores", 1)
    joined = pd.read_csv(tmp_path / "results/figures/both.csv").query("subset == 'all'")
    assert list(joined["set"]) == ["small", "small", "large", "large"]
    assert "large (2 models)" in (tmp_path / "results/figures/both.tex").read_text()
