"""The commands that the manual shows, run from an installation that has no extras."""

import os
import re
import shutil

import pytest
from pages import PAGES, every_block
from programs import packing_lp
from studies import ROOT, clean_environment, command

import branchtune

pytestmark = [pytest.mark.install, pytest.mark.timeout(1200)]

OURS = re.compile(r"^(?:branchtune|python (?!-m|examples)).*", re.M)
LATEX_TABLES = {
    "compare.md": ("nodes.tex", "Primal int."),
    "own-cuts.md": ("results/auction_compared/compared.tex", "affected ("),
    "cut-weights.md": ("results/predicted/compared.tex", "predict.py:choose"),
}
"""The pages that end in a table for a paper, each with its file and some of its text."""
WITH_COMMANDS = [
    page
    for page in PAGES
    if any(kind == "sh" and OURS.search(text) for kind, text in every_block(page))
    or page.name in ("evaluate.md", *LATEX_TABLES)
]


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    command(folder, "clone", "--quiet", ROOT, clone := folder / "clone", program=["git"])
    programs = clean_environment(folder / "venv", f"git+{clone.as_uri()}")
    shutil.rmtree(clone)
    assert list(folder.glob("venv/lib/*/site-packages/branchtune/py.typed"))
    return {**os.environ, "PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}


def scaled_down(code):
    """The same command with less to solve. One for a cluster is only planned."""
    code = re.sub(r"(--budget |budget=\")(\d+)[mh]", r"\g<1>3s", code)
    code = re.sub(r"--time-limit \d+", "--time-limit 0.05", code)
    if code.startswith("branchtune run"):
        code += " --config samples=2"
        if "mine.yaml" not in code:  # the tutorial's own family is quick, and has to finish
            code += " step=0.25 node_limit=100"
    return code + " --dry-run" * ("--profile slurm" in code)


def with_models(folder):
    for name in ("models", "data"):
        (folder / name).mkdir()
    for day in range(1, 4):
        (source := folder / "source.lp").write_text(packing_lp(day, 12, 3))
        branchtune.read_model(source).writeProblem(str(folder / "models" / f"day{day}.mps"))
        (folder / "data" / f"{day}.txt").write_text(" ".join(str(day + n**3) for n in range(20)))
    shutil.copytree(ROOT / "examples", folder / "examples")


@pytest.mark.parametrize("page", WITH_COMMANDS, ids=lambda page: f"{page.parent.name}/{page.stem}")
def test_a_pages_commands_run(tmp_path, environment, page):
    is_tutorial, output = page.parent.name == "tutorials", ""
    if not is_tutorial:  # which starts from an empty folder
        with_models(tmp_path)
    for language, text in every_block(page):
        if named := re.match(r"# (\w+\.\w+)\n", text):
            (tmp_path / named[1]).write_text(text)
        elif language == "python" and text.startswith("import branchtune"):
            output += command(
                tmp_path, "-c", scaled_down(text), program=["python"], env=environment
            )
        elif language == "sh":
            for line in OURS.findall(text):
                line = line.partition(" #")[0]
                line = line if is_tutorial and " tune " in line else scaled_down(line)
                output += command(tmp_path, "-c", line, program=["bash"], env=environment)
    assert output
    assert "Traceback" not in output
    if table := LATEX_TABLES.get(page.name):
        [path] = tmp_path.glob(table[0])
        assert table[1] in path.read_text()
    if is_tutorial:
        [report] = tmp_path.glob("results/**/report.html")
        assert report.stat().st_size > 50_000
        assert re.search(r"times faster|with_fractional  |The learnt rule", output)
