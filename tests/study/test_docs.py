"""The docs' links lead somewhere, and their code runs."""

import inspect
import re

import pytest
import yaml
from pages import PAGES, blocks
from programs import agrees, drawn, experiment, solve
from studies import ROOT

import branchtune
from branchtune import _models as _instances
from branchtune import search
from branchtune._rules import splits
from branchtune._study.config import parse_config


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (file or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_config_example():
    assert (
        len(
            parse_config(yaml.safe_load(blocks("reference/config.md", "yaml")[0]))
            .experiments[0]
            .grid
        )
        == 101
    )


def test_the_search_example(capsys):
    exec(blocks("how-to/search.md", "python")[0], {})
    size, *pieces = capsys.readouterr().out.splitlines()
    assert pieces[-1] == f"1/3 1 {size}"


def test_a_new_kind_and_a_new_family_work_as_shown(monkeypatch):
    names = {**vars(splits), **vars(_instances)}
    for block in blocks("development.md", "python")[1:]:
        exec(block, names)
    monkeypatch.setitem(splits.SPLITS, "first_five", names["FirstFive"])
    monkeypatch.setitem(_instances.FAMILIES, "subset_sum", names["SubsetSum"])
    of = experiment({"family": "subset_sum", "items": 8}, branching={"candidates": "first_five"})
    problem, sums = drawn(of, 0), {0}
    for weight in problem.objective:
        sums |= {total + weight for total in sums if total + weight <= problem.rows[0].high}
    assert agrees(solve(of, problem), ("optimal", max(sums)))


def test_the_python_reference_has_every_name_and_argument():
    page = (ROOT / "docs/reference/python.md").read_text()
    public = [getattr(branchtune, name) for name in branchtune.__all__]
    names = {*branchtune.__all__, *search.__all__, *vars(branchtune.Results)}
    names |= {
        name for f in filter(inspect.isfunction, public) for name in inspect.signature(f).parameters
    }
    assert {
        name for name in names if name[0] != "_" and not re.search(rf"`[^`\n]*\b{name}\b", page)
    } == set()


def test_the_workflows_page_names_every_rule():
    rules = "".join(path.read_text() for path in ROOT.glob("workflow/rules/*.smk"))
    page = (ROOT / "docs/how-to/workflow.md").read_text()
    assert [
        name for name in re.findall(r"^rule (\w+)", rules, re.M) if f"`{name}`" not in page
    ] == []
