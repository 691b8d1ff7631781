"""A stored result depends on all that the user's code read, and `attach` gives the checked rule."""

import importlib
import os
import runpy
import shutil
import sqlite3
import time
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pytest
from runs import LEAN, compared, knapsack_files, learnt, planned

import branchtune
from branchtune import BranchtuneError, attach, evaluate, read_model
from branchtune._commands.carry_out import keep_other_answers
from branchtune._commands.requests import comparing, learning
from branchtune._compare.progress import announce
from branchtune._tune import _plain

pytestmark = pytest.mark.usefixtures("in_its_own_folder")
HEAD = "import glob, json, sqlite3, tempfile\nimport numpy as np\nfrom pathlib import Path\n"
BY_COST = (
    "\ndef net(model, splits):\n    return [{} * abs(s.variables[0].getObj()) for s in splits]\n"
)
RULES = ["branching=scip:pscost", "branching=mine.py:net"]


def train(sign):
    Path("sign.txt").write_text(str(sign))
    Path("checkpoints").mkdir(exist_ok=True)
    Path(f"checkpoints/{len([*Path('checkpoints').iterdir()])}.txt").write_text(str(sign))
    with sqlite3.connect("sign.db") as database:
        database.execute(f"pragma user_version = {sign}")
    pd.DataFrame({"sign": [sign]}).to_parquet("sign.parquet")
    if sign > 0:
        Path("later.txt").write_text("1")


@pytest.mark.parametrize(
    ("head", "sign"),
    [
        ("SIGN = json.load(open('sign.txt'))", "SIGN"),
        ("", "int(Path('sign.txt').read_text())"),
        ("SIGN = float(np.loadtxt('sign.txt'))", "SIGN"),
        ("SIGN = int(open(max(glob.glob('checkpoints/*'))).read())", "SIGN"),
        ("[SIGN] = sqlite3.connect('sign.db').execute('pragma user_version').fetchone()", "SIGN"),
        ("try: SIGN = int(open('later.txt').read())\nexcept OSError: SIGN = -1", "SIGN"),
        ("SIGN = 1 if Path('later.txt').exists() else -1", "SIGN"),
        ("SIGN = int(open('sign.txt', 'r+').read())", "SIGN"),
        ("import pandas\nSIGN = pandas.read_parquet('sign.parquet')['sign'][0]", "SIGN"),
    ],
    ids=[
        *("on import", "in a call", "by a library", "the latest", "a database"),
        *("one that appears", "one that is looked for", "open for writing too", "a table"),
    ],
)
def test_a_retrained_rule_is_timed_anew(head, sign):
    Path("mine.py").write_text(HEAD + head + BY_COST.format(sign))
    knapsack_files(count=1)
    nodes = []
    for weight in (-1, 1):
        train(weight)
        nodes.append(compared("models", *RULES, settings=LEAN).compared["nodes"][1])
        truth = evaluate("models", branching={"objective": weight}, parameters=LEAN)
        assert nodes[-1] == pytest.approx(truth["nodes"][0])
    assert nodes[0] != nodes[1]
    assert "Reusing 2 solves" in announce(planned(comparing("models", RULES, settings=LEAN)))[1]


def test_data_in_shared_memory_counts_as_data(request):
    weights = Path(f"/dev/shm/branchtune-test-{os.getpid()}")
    request.addfinalizer(weights.unlink)
    Path("mine.py").write_text(BY_COST.format(f"int(open('{weights}').read())"))
    nodes = []
    for sign in (1, -1):
        weights.write_text(str(sign))
        with patch("branchtune._models.file_watch._STARTED", time.time() + 1):  # as in a new job
            results = compared(knapsack_files(count=1), *RULES, settings=LEAN)
        nodes.append(results.compared["nodes"][1])
    assert nodes[0] != nodes[1]


def test_what_a_rule_only_writes_is_no_input():
    noting = """
def note():
    if not Path("logs").exists():
        Path("logs").mkdir()
    print("again" if Path("calls.log").exists() else "first", file=open("calls.log", "a"))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "scratch").write_text("1")
        return int(Path(folder, "scratch").read_text())
"""
    Path("mine.py").write_text(HEAD + noting + BY_COST.format("note()"))
    compared(knapsack_files(count=1, items=10), *RULES, settings=LEAN)
    calls = Path("calls.log").read_text()
    compared("models", *RULES, settings=LEAN)
    assert Path("calls.log").read_text() == calls != ""


def test_a_function_is_refused_where_the_caller_has_changed_its_module(monkeypatch):
    Path("changed.py").write_text(HEAD + "SIGNS = np.ones(1)" + BY_COST.format("SIGNS[0]"))
    monkeypatch.syspath_prepend(Path.cwd())
    module = importlib.import_module("changed")
    assert _plain(module.net) == "changed.py:net"
    module.SIGNS[0] = -1
    with pytest.raises(BranchtuneError, match="`SIGNS` is not what its file sets"):
        branchtune.compare(knapsack_files(), "default", {"branching": module.net})


def nodes_with(give):
    model = read_model(Path(__file__).parents[1] / "data/release_b3ef768/models/m1.lp")
    model.hideOutput()
    give(model)
    model.optimize()
    return model.getNTotalNodes(), model.getParam("separating/maxrounds")


def test_attach_gives_the_checked_rule_from_any_folder_or_refuses(tmp_path, monkeypatch):
    Path("study").mkdir()
    monkeypatch.chdir("study")
    Path("mine.py").write_text(HEAD + BY_COST.format("int(Path('sign.txt').read_text()) / 100"))
    train(1)
    results = learnt(knapsack_files(), settings=LEAN, branching=["mine.py:net", "locks"])
    assert "mine.py:net" in results.tuned["learnt"]["weights"]["branching"]
    expected = nodes_with(lambda model: attach(model, results, force=True))
    assert expected[1] == nodes_with(lambda model: attach(model, results))[1] == 0

    monkeypatch.chdir(tmp_path)
    shutil.move("study", "moved")
    train(-1)  # another file of that name, which is not the rule's
    folder = "moved/results/models_learnt"
    assert nodes_with(lambda model: attach(model, folder, force=True)) == expected
    assert nodes_with(runpy.run_path(f"{folder}/rule.py")["attach"]) == expected

    for edited in ("sign.txt", "mine.py"):
        before = Path("moved", edited).read_text()
        Path("moved", edited).write_text(f"{before}\n")
        with pytest.raises(BranchtuneError, match=f"moved/{edited}, which has changed"):
            nodes_with(lambda model: attach(model, folder, force=True))
        Path("moved", edited).write_text(before)


def test_learn_does_not_replace_the_rule_of_another_folder():
    scores = {"branching": ["locks", "objective"], "settings": LEAN}
    learnt(knapsack_files("jan/models", items=6), **scores)
    keep_other_answers(planned(learning("jan/models", **scores)))
    with pytest.raises(BranchtuneError, match="holds the answer for 'jan/models'"):
        keep_other_answers(planned(learning(knapsack_files("feb/models", first=9), **scores)))
