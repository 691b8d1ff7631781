"""A results folder that an earlier release wrote is taken over as it is."""

import re
import shutil

import pandas as pd
import pyarrow.parquet as pq
import pytest
from studies import ROOT, command, shards

from branchtune import Results

TABLES = [f"results/{name}/tuned.json" for name in ("knapsacks", "models", "race")]


@pytest.fixture(params=["ae85b52", "2a2af95", "48c7268"])
def released(request):
    return ROOT / "tests" / "data" / f"release_{request.param}"


@pytest.fixture
def folder(tmp_path, released):
    return shutil.copytree(released, tmp_path / "study")


def test_the_same_command_solves_nothing_again(folder, released):
    before = shards(folder)
    names = [path.parent.name for path in released.glob("results/*/manifest.json")]
    output = command(folder, "run", *(f"results/{name}/tuned.json" for name in names))
    sweeps = [name for name in names if name not in ("race", "compared")]
    assert output.count("All are solved already") == len(sweeps)
    assert "Solving" not in output
    assert shards(folder) == before
    for name in sweeps:
        for table in ("instances", "runs", "baseline"):
            old, new = (getattr(Results(f / "results" / name), table) for f in (released, folder))
            pd.testing.assert_frame_equal(new[old.columns], old)
    for name in sorted({*names} - {*sweeps}):
        old, new = (Results(each / "results" / name) for each in (released, folder))
        pd.testing.assert_frame_equal(new.trials[old.trials.columns], old.trials)
    for parameters in (old.tuned["parameters"], old.tuned["setting"]["scip"]["parameters"]):
        parameters.pop("heuristics/completesol/freq", None)  # which ignored a user's warm start
    for key in ("verdict", "parameters", "setting"):
        assert new.tuned[key] == old.tuned[key]
    assert old.manifest["config"].items() <= new.manifest["config"].items()


@pytest.mark.slow
def test_more_samples_and_a_larger_budget_build_on_it(folder, released):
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


def test_what_has_to_be_redone_is_announced_with_its_cause(folder):
    config = folder / "config.yaml"
    config.write_text(config.read_text().replace("node_limit: 50", "node_limit: 60"))
    model = folder / "models" / "m1.lp"
    model.write_text(model.read_text().replace("x0", "y0"))
    output = command(folder, "run", "--dry-run")
    assert "Solving 2 instances again, because `node_limit` was 50 and is 60." in output
    assert "Solving 1 model again, because m1.lp changed." in output
