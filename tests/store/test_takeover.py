"""A results folder that an earlier release wrote opens whole, and its sound solves stay in use."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
import yaml
from races import raced
from studies import ROOT, command, shards

import branchtune
from branchtune import Results
from branchtune._study.config import load_config, make_plan
from branchtune._study.migration import upgrade

TABLES = [f"results/{name}/tuned.json" for name in ("knapsacks", "models", "race")]
RELEASES = ["ae85b52", "2a2af95", "48c7268", "b3ef768"]
WRONG = {
    "counted": "the score `branchings` no longer counts dives",
    "trained": "your code reads sign.txt",
}
"""The experiments of b3ef768 whose solves cannot be used, with a part of the reason."""
latest = pytest.mark.parametrize("released", RELEASES[-1:], indirect=True)


@pytest.fixture(params=RELEASES)
def released(request):
    return ROOT / "tests" / "data" / f"release_{request.param}"


@pytest.fixture
def folder(tmp_path, released, monkeypatch):
    monkeypatch.chdir(shutil.copytree(released, tmp_path / "study"))
    return Path.cwd()


def upgraded():
    """Each experiment's plan after the migration, with what that said, by name."""
    experiments = load_config([Path("config.yaml")], {}).experiments
    return {each.name: upgrade(make_plan(each, Path("results"))) for each in experiments}


def test_every_table_opens_whole(released):
    for results in branchtune.load_results(released / "results").values():
        tables = list(results.folder.glob("*.parquet"))
        assert len(tables) > 1
        for table in tables:
            stored = pd.read_parquet(table)
            if len(stored):
                pd.testing.assert_frame_equal(getattr(results, table.stem)[stored.columns], stored)
        verdict = json.loads((results.folder / "tuned.json").read_text())["verdict"]
        assert results.tuned["verdict"] == verdict


def test_sound_solves_stay_and_wrong_ones_go_with_their_reason(folder):
    for name, (plan, notices) in upgraded().items():
        if name in WRONG:
            assert WRONG[name] in "".join(notices)
        else:
            assert notices == []
        if hasattr(plan, "pending"):
            assert not plan.pending
    assert not any(notices for _, notices in upgraded().values())


@latest
@pytest.mark.parametrize("name", ["learnt", "counted"])
def test_a_learnt_rule_builds_the_trees_that_its_release_stored(folder, name):
    trials = Results(f"results/{name}").trials.query("changes == 'learnt' and seed == 0")
    assert trials["nodes"].max() > 1
    for trial in trials.itertuples():
        model = branchtune.read_model(f"models/{trial.instance}")
        model.hideOutput()
        assert branchtune.attach(model, f"results/{name}", force=True)
        model.optimize()
        assert model.getNTotalNodes() == trial.nodes


@pytest.mark.slow
def test_the_same_command_solves_nothing_again(folder, released):
    names = [path.parent.name for path in released.glob("results/*/manifest.json")]
    names = sorted({*names} - {*WRONG})
    output = command(folder, "run", *(f"results/{name}/tuned.json" for name in names))
    assert "Solving" not in output
    for name in names:
        old, new = (Results(each / "results" / name) for each in (released, folder))
        assert new.tuned["verdict"] == old.tuned["verdict"]
        if (old.folder / "trials.parquet").exists():
            assert_kept(old.trials, new.trials)
        else:
            for table in ("instances", "runs", "baseline"):
                assert_kept(getattr(old, table), getattr(new, table))
            assert new.manifest["solve_cpu_seconds"] == pytest.approx(
                old.manifest["solve_cpu_seconds"]
            )
    old, new = (Results(each / "results" / "race") for each in (released, folder))
    for parameters in (old.tuned["parameters"], old.tuned["setting"]["scip"]["parameters"]):
        parameters.pop("heuristics/completesol/freq", None)  # which ignored a user's warm start
    for key in ("parameters", "setting"):
        assert new.tuned[key] == old.tuned[key]
    for key, value in new.manifest["config"].items():
        assert old.manifest["config"].get(key, value) == value


def assert_kept(old, new):
    """Asserts that a table is as it was, but for root bounds that may have been final ones."""
    for column in {"root_bound", "root_gap"} & {*old.columns}:
        old = old.assign(**{column: old[column].where(new[column].notna())})
    pd.testing.assert_frame_equal(new[old.columns], old)


@pytest.mark.slow
def test_more_samples_and_a_larger_budget_build_on_it(folder, released):
    upgraded()
    before, config = shards(folder), folder / "config.yaml"
    text = config.read_text().replace("samples: 2", "samples: 3")
    config.write_text(text.replace("budget: 8", "budget: 11"))
    output = command(folder, "run", *TABLES)
    old, new = (Results(each / "results" / "race").trials for each in (released, folder))
    said = re.search(r"2 solved already.*11 s of CPU time, of which (\S+) s are", output, re.S)
    assert float(said[1]) == pytest.approx(old["cpu_seconds"].sum(), abs=0.1)
    assert before.items() < shards(folder).items()
    assert len(shards(folder)) == len(before) + 2  # the new instance, and its baseline
    # One later solve without a node count would make pandas read that whole column as floats.
    first = pq.read_table(folder / "results/race/trials.parquet").slice(0, len(old)).to_pandas()
    pd.testing.assert_frame_equal(first[old.columns], old)
    assert len(new) > len(old)
    assert new["cpu_seconds"].sum() < 12


@pytest.mark.parametrize("released", ["cc2bffa"], indirect=True)
def test_a_race_of_format_version_2_keeps_its_verdict_and_a_larger_budget_builds_on_it(folder):
    old = Results("results/race")
    stored, trials = old.tuned, old.trials
    keys = yaml.safe_load(Path("config.yaml").read_text())["experiments"][0]
    again = raced(Path("results"), **keys)
    assert again.tuned["verdict"] == stored["verdict"] == "gain"
    assert again.tuned["setting"] == stored["setting"]
    for key in ("speedup", "speedup_low", "speedup_high", "pairs"):
        assert again.tuned["held_out"][key] == pytest.approx(stored["held_out"][key])
    assert len(again.trials) == len(trials)
    larger = raced(Path("results"), **keys | {"budget": 9}).trials
    assert list(larger["started"][: len(trials)]) == list(trials["started"])
    assert len(larger) > len(trials)
    assert larger["cpu_seconds"].sum() < 10


@latest
def test_what_has_to_be_redone_is_announced_with_its_cause(folder):
    config = folder / "config.yaml"
    config.write_text(config.read_text().replace("node_limit: 50", "node_limit: 1"))
    model = folder / "models" / "m1.lp"
    model.write_text(model.read_text().replace("x0", "y0"))
    output = command(folder, "run", "--dry-run")
    assert "Solving 2 instances again, because `node_limit` was 50 and is 1." in output
    assert "Solving 1 model again, because m1.lp changed." in output
