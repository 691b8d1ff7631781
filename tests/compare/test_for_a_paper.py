"""A comparison's LaTeX table, and its figures for one column."""

import re
from itertools import combinations
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from runs import compared, knapsack_files, planned

import branchtune
from branchtune._cli import main
from branchtune._commands import requests
from branchtune._compare import figures, solver
from branchtune._experiment.config import FigureOptions
from branchtune._rules.outcome import Outcome, Point

SECONDS = {"scip": 4, "locks": 1, "objective": 2}
NODES = {"scip": 10, "locks": 50, "objective": 30}


@pytest.fixture
def results(in_its_own_folder, monkeypatch):
    """The default never finishes the first model."""

    def solve(problem, setup, seed, limits, **_):
        [score] = setup.branching.score
        nodes = {"nodes": NODES[score], "fair_nodes": 99 if score == "scip" else NODES[score]}
        if score == "scip" and problem.name.endswith("m0.lp"):
            return Outcome("time_limit", 60, 60, **nodes)
        seconds = SECONDS[score] * (1 + int(problem.name[-4]))
        return Outcome("optimal", seconds, seconds, **nodes)

    monkeypatch.setattr(solver, "timed_solve", solve)
    mine = {"branching": "locks", "name": "a_$ rule with a name that is far too long for one line"}
    labelled = {"branching": "objective", "latex": r"$\pi_\theta$"}
    return compared(knapsack_files(count=6, items=4), "default", mine, labelled, time_limit=60)


def test_the_latex_table_marks_the_best_and_takes_a_label(results):
    text = (results.folder / "compared.tex").read_text()
    rows = [line.split(" & ") for line in text.splitlines() if " & " in line][1:]
    assert [row[0][:12] for row in rows] == ["default", r"a\_\$ rule w", r"$\pi_\theta$"]
    bold = [[n for n, cell in enumerate(row) if "textbf" in cell] for row in rows]
    assert bold == [[3], [1, 2, 5, 6], [1, 4, 5]]


@pytest.mark.parametrize("draw", [figures.draw_profile, figures.draw_cactus, figures.draw_overview])
def test_a_figure_fits_one_column_and_reads_in_grey(results, monkeypatch, draw):
    saved = []

    def keep(drawn, path, **_):
        drawn.draw_without_rendering()  # while the figure's style holds
        saved.append(drawn)
        path.touch()

    monkeypatch.setattr(Figure, "savefig", keep)
    draw(results, [Path("a.png")], FigureOptions(width=3.3))
    [drawn] = saved
    worded = [
        t for t in drawn.findobj(Text) if t.get_visible() and re.search("[a-z]{3}", t.get_text())
    ]
    boxes = [text.get_window_extent() for text in worded]
    outside = [
        t for t, box in zip(worded, boxes, strict=True) if box.x0 < 0 or box.x1 > drawn.bbox.x1
    ]
    assert outside == []
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    lines = drawn.axes[0].lines
    assert (
        len({line.get_linestyle() for line in lines}) == len({x.get_marker() for x in lines}) == 3
    )
    is_cactus = draw is figures.draw_cactus
    reached = [max(line.get_xdata()) / 6 if is_cactus else max(line.get_ydata()) for line in lines]
    assert reached == [5 / 6, 1, 1], "a stopped solve never counts as finished"


def test_a_formulation_with_other_optima_is_named_and_never_marked_as_best(in_its_own_folder):
    knapsack_files(count=2, items=12)
    results = compared("models", knapsack_files("smaller", count=2, items=3))
    assert "smaller gives another answer than default on m0.lp, m1.lp." in str(results)
    assert "With default" not in str(results)
    assert results.trials["fault"].isna().all()
    text = (results.folder / "compared.tex").read_text()
    assert r"smaller$^\dagger$" in text
    assert "textbf" not in text


def test_the_table_says_over_how_many_models_its_nodes_are(results):
    note = f"nodes are over the {results.compared['models'][0] - 1} that all contenders finish"
    assert note in str(results)
    assert note in (results.folder / "compared.tex").read_text()


@pytest.fixture
def made_up(in_its_own_folder, monkeypatch):
    """`locks` changes the path on even models and halves their time. All else changes nothing."""

    def solve(problem, setup, seed, limits, **_):
        number = int(problem.name[-4])
        is_changed = "locks" in setup.branching.score and number % 2 == 0
        seconds = 4.0**number / 8 / (2 if is_changed or setup.scip.parameters else 1)
        course = (Point(seconds / 4, 20, 0), Point(seconds / 2, 10, 0))
        counts = {"nodes": 5 + is_changed, "lp_iterations": 9, "course": course}
        return Outcome("optimal", seconds, seconds, objective=10, bound=10, **counts)

    monkeypatch.setattr(solver, "timed_solve", solve)
    return knapsack_files(count=5, items=4)


def test_every_model_gets_exactly_its_seeds_whatever_is_stored(made_up):
    for seeds in (4, 1, 2):
        results = compared(made_up, "default", "branching=locks", seeds=seeds)
        assert list(results.compared["solves"]) == [5 * seeds] * 2


def test_a_budget_that_cuts_the_seeds_short_says_so(made_up):
    results = compared(made_up, "default", "branching=locks", seeds=50, budget=400)
    assert "The budget ended before every model had 50 seeds." in results.tuned["warnings"]


def test_the_primal_integral_is_that_of_the_course(made_up):
    results = compared(made_up, "default", "branching=locks", seeds=1, primal_integral=True)
    trials = results.trials  # a gap of 1 for a quarter of the time, and of 1/2 for another
    assert list(trials["primal_integral"]) == pytest.approx(list(trials["seconds"] * 3 / 8))
    means = trials.groupby("changes")["primal_integral"].mean()
    assert results.compared.set_index("setting")["primal_integral"].to_dict() == pytest.approx(
        means.to_dict()
    )
    assert "Primal int." in (results.folder / "compared.tex").read_text()


def test_subsets_hold_the_affected_models_and_the_slow_ones(made_up):
    results = compared(made_up, "default", "branching=locks", seeds=2, subsets=True)
    rows = branchtune.table(results, subsets=True).query("setting != 'default'").set_index("subset")
    sizes = {"all": 5, "affected": 3, "[0, limit]": 5, "[1, limit]": 3, "[10, limit]": 1}
    assert rows["models"].to_dict() == sizes
    assert rows.loc["affected", "speedup"] == pytest.approx(2)
    assert "affected (3 models):" in results.tuned["answer"]


def test_a_contender_that_changes_no_path_gets_no_wins(made_up):
    results = compared(made_up, "default", "lp/scaling=0", seeds=1)
    _, row = results.compared.itertuples()
    assert (row.speedup, row.wins, row.affected) == (pytest.approx(2), 0, 0)
    assert "changed the solving path on no model" in str(results)


def test_stored_comparisons_are_joined_if_their_first_contenders_agree(made_up, capsys):
    small = compared(made_up, "default", "branching=locks", seeds=1, samples=2, name="small")
    large = compared(made_up, "default", "branching=locks", seeds=1, name="la_rge")
    joined = branchtune.table(small, large.folder)
    assert list(joined["set"]) == ["small"] * 2 + ["la_rge"] * 2
    pd.testing.assert_frame_equal(
        joined.drop(columns="set"), pd.concat([small.compared, large.compared], ignore_index=True)
    )
    assert main(["table", "results/small", "results/la_rge", "--output", "paper/main"]) == 0
    assert "la_rge (5 models):" in capsys.readouterr().out
    assert list(pd.read_csv("paper/main.csv")["set"]) == list(joined["set"])
    assert r"\emph{la\_rge (5 models)}" in Path("paper/main.tex").read_text()
    other = compared(made_up, "branching=locks", "default", seeds=1, name="other")
    common = compared(made_up, "default", "cuts=none", settings={"lp/scaling": 0}, name="common")
    for unlike in (other, common):
        with pytest.raises(branchtune.BranchtuneError, match="first contenders differ"):
            branchtune.table(small, unlike)


def test_tuning_never_replaces_a_comparison(made_up, capsys):
    compared(made_up, "default", "branching=locks", seeds=1, name="mine")
    assert main(["tune", str(made_up), "--name", "mine", "--dry-run"]) != 0
    assert "holds another result" in capsys.readouterr().err


def test_a_contenders_own_preset_holds_however_it_is_spelt(made_up):
    contenders = ["default", "{scip: {preset: bare}}", "preset=bare"]
    plan = planned(requests.comparing(made_up, contenders, preset="default"))
    assert [each.setup.scip.preset for each in plan.experiment.compare] == [
        "default",
        "bare",
        "bare",
    ]
