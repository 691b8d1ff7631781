"""A figure or a table says what it shows."""

import numpy as np
import pandas as pd
import pytest
from invented import CAP, invented
from matplotlib.figure import Figure
from programs import knapsacks
from scipy import stats
from studies import ROOT

from branchtune._experiment.config import FigureOptions
from branchtune._study.config import read_yaml
from branchtune._sweep import figures
from branchtune._sweep.paper_figures import draw_overlay

FIGURE_1 = read_yaml(ROOT / "config.yaml")["experiments"][0]
WIDE = {**knapsacks(15, 2), "deviation": 5}
SIZES = [400, 520, 610, 480, 950]


@pytest.fixture
def drawn(monkeypatch):
    """The figures that would have been saved."""
    saved = []

    def keep(figure, path, **_):
        saved.append(figure)
        path.touch()

    monkeypatch.setattr(Figure, "savefig", keep)
    return saved


def note_of(figure):
    return " ".join(figure.get_supxlabel().split())


def with_one_unfinished(folder, points=11, **keys):
    return invented(folder, lambda i: [[*SIZES, CAP][i]] * points, samples=6, **keys)


def test_the_tables_have_the_interval_of_the_mean_and_say_what_they_are_over(tmp_path):
    results = with_one_unfinished(tmp_path, instances=WIDE)
    low, high = stats.ttest_1samp(SIZES, 0).confidence_interval()
    latex = (results.folder / "summary.tex").read_text()
    assert f"& 592.0 & {low:.1f} & {high:.1f} & 5 " in latex
    for words in ("SCIP 1", "5 of 6 instances, without 1", "deviation=5", "interval of the mean"):
        assert words in latex
    row = pd.read_csv(results.folder / "summary.csv").iloc[0]
    assert [row["solvable_ci_low"], row["solvable_ci_high"]] == pytest.approx([low, high])
    assert row["solvable_shape_low"] == pytest.approx(592)
    assert "solvable_low" not in row
    assert (row["solver"][:4], row["solvable_samples"], row["left_out"]) == ("SCIP", 5, 1)
    assert row["family"] == "chvatal (items=15, knapsacks=2, deviation=5)"
    assert (row["cost_ci_low"], row["samples"]) == (0, 6), "no mean is negative"
    assert "Warning: left out 1 instance" in repr(results)


def test_every_figure_names_its_solver_instances_and_family(tmp_path, drawn):
    paths, options = [tmp_path / "figure.png"], FigureOptions(title="")
    results = with_one_unfinished(tmp_path, instances=WIDE)
    figures.draw_sweep(results, paths, options)
    figures.draw_side_by_side("both", [results, results], paths, options)
    figures.draw_generalization(results, paths)
    figures.draw_instances("boxes", [results], paths, options)
    counts = ["5 of 6 instances, without 1"] * 2 + ["6 instances, none left out"] * 2
    for figure, instances in zip(drawn, counts, strict=True):
        for words in ("SCIP 1", instances, "deviation=5"):
            assert words in note_of(figure)


@pytest.mark.parametrize(
    ("unfinished", "in_caption", "in_overlay", "warning"),
    [
        ("left_out", "5 of 6 instances, without 1", "5 instances (1 more", "Left out 1 instance"),
        ("counted", "6 instances, none left out", "6 instances:", "Stopped solves make up"),
    ],
)
def test_the_papers_figures_say_what_a_limit_hides(
    tmp_path, drawn, unfinished, in_caption, in_overlay, warning
):
    results = with_one_unfinished(tmp_path, 6, **FIGURE_1, step=1, unfinished=unfinished)
    figures.draw_sweep(results, [tmp_path / "plain.png"], FigureOptions())
    draw_overlay([results], [tmp_path / "overlay.png"])
    plain, overlay = drawn
    assert in_caption in note_of(plain)
    assert plain.axes[0].get_ylabel() == "Mean tree size (at least)"
    assert "Figure 1 on SCIP" in overlay.subfigs[1].get_suptitle()
    assert in_overlay in overlay.subfigs[1].get_suptitle()
    assert len(overlay.subfigs[1].axes) == 3, "one axis for each panel"
    for figure in drawn:
        assert warning in note_of(figure)
        assert "The effect may lie there" in note_of(figure)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"reading": "published"}, "use the same draws"),
        ({"samples": 3}, "Only 3 draws"),
        ({"seed": 1}, "do not share their draws"),
        ({"instances": {**WIDE, "deviation": 6}}, "do not share their draws"),
    ],
)
def test_experiments_side_by_side_say_whether_they_share_draws(tmp_path, drawn, keys, words):
    first, second = (
        invented(tmp_path, lambda i: [SIZES[i]] * 11, **{"instances": WIDE, "samples": 5, **more})
        for more in ({"name": "first"}, {"name": "second", **keys})
    )
    figures.draw_side_by_side("both", [first, second], [tmp_path / "both.png"], FigureOptions())
    assert words in note_of(drawn[0])
    band = drawn[0].axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert np.unique(band) == pytest.approx(stats.ttest_1samp(SIZES, 0).confidence_interval())
