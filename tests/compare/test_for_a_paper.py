"""A comparison's LaTeX table, and its figures for one column."""

import re
from itertools import combinations
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from runs import compared, knapsack_files

from branchtune._compare import figures, solver
from branchtune._experiment.config import FigureOptions
from branchtune._rules.outcome import Outcome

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

    monkeypatch.setattr(solver, "solve_apart", solve)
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
