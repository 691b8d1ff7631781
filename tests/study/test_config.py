import re
import runpy
from pathlib import Path

import pytest

from branchtune import BranchtuneError
from branchtune._experiment.config import FigureOptions
from branchtune._models import FAMILIES
from branchtune._race.config import SpaceKeys
from branchtune._rules.setup import DECISIONS
from branchtune._scip.parameters import Scip
from branchtune._study.config import (
    KINDS,
    WRITTEN_BY_TUNE,
    Config,
    SideBySide,
    config_files,
    load_config,
)
from branchtune._study.study import Study
from branchtune._study.terminal import Terminal
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.grid import Sweep

ROOT = Path(__file__).parents[2]
KNAPSACK = "name: a, instances: {family: chvatal, items: 9, knapsacks: 2}"
FILES = "name: a, instances: {family: files, path: nowhere}"
E_P = "name: s, cuts: [efficacy, parallelism]"


def one(keys, base=KNAPSACK):
    return f"experiments: [{{{base}, {keys}}}]"


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "mine.yaml").write_bytes(text.encode(encoding))
    return load_config([ROOT / "config.yaml", tmp_path / "mine.yaml"], {})


MISTAKES = {
    "sampels: 3": "unknown key 'sampels'; did you mean 'samples'",
    "samples: -3": "samples: should be greater than or equal to 1, not -3",
    "samples: true": "samples: should be a number",
    "samples: 1000000000": "samples: should be less than",
    "step: 1e-12": "step: 1e-12 gives more than the limit",
    "step: 0.3": "step: 0.3 does not divide 1",
    "time_limit: .nan": "time_limit",
    "samples: [1": "line 1: broken YAML",
    "seed: 1\nseed: 2": "line 2: broken YAML: the key 'seed' appears twice",
    "# nothing yet": "is empty",
    "- 1": "should be a mapping",
    "seed: " + "[" * 5000: "nested deeper",
    "seed: &a [*a]": "more than the limit",
    "#" * 2**21: "larger than the limit",
    "k0: &k0 [1]\n" + "".join(f"k{i + 1}: &k{i + 1} [*k{i}, *k{i}]\n" for i in range(60)): "values",
    "experiments: [{name: ../out, instances: {family: jeroslow, variables: 3}}]": "'../out' cannot",
    "experiments: [{name: figures, instances: {family: jeroslow, variables: 3}}]": "is taken",
    f"experiments: [{{{KNAPSACK}}}, {{{KNAPSACK}}}]": "two experiments have the name 'a'",
    "experiments: [{name: a}]": "experiments[a].instances: is required",
    "experiments: [{name: a, instances: {family: chvatl}}]": "did you mean 'chvatal'",
    "experiments: [{name: a, instances: {family: chvatal, items: 3}}]": "instances.knapsacks: is",
    "experiments: [{name: a, instances: {family: jeroslow, variables: 4}}]": "should be odd",
    one("cuts: {per_nod: 1}"): "experiments[a].cuts: unknown key 'per_nod'; did you mean",
    one("cuts: 3"): "cuts: should be a mapping",
    one("sweeps: [{name: s, cuts: [efficasy, parallelism]}]"): "did you mean 'efficacy'",
    one("sweeps: [{name: s, cuts: [efficacy]}]"): "two or more different scores",
    one("sweeps: [{name: s}]"): "needs scores",
    one("sweeps: [{name: s, branching: [scip, product]}]"): "cannot be part of a mix",
    one(f"sweeps: [{{{E_P}}}, {{{E_P}}}]"): "two sweeps",
    one(f"sweeps: [{{{E_P}, nodes: [depth, best_bound], step: exact}}]"): "follows one weight",
    one(f"sweeps: [{{{E_P}, nodes: [depth, best_bound], step: 0.001}}]"): "1,002,001 grid points",
    one(f"step: exact, sweeps: [{{{E_P}}}]", FILES): "SCIP's own cut selector",
    one(f"cuts: {{candidates: none}}, sweeps: [{{{E_P}}}]"): "cuts are `none`",
    one("sweeps: [{name: s, branching: [lightest_item, product]}]", FILES): "needs knapsacks",
    one("branching: {candidates: sums, score: scip}"): "needs `candidates: variables`",
    one("scip: {parameters: {separating/maxround: 1}}"): "did you mean 'separating/maxrounds'",
    one("scip: {parameters: {separating/maxrounds: 2.7}}"): "takes a whole number, not 2.7",
    one("scip: {parameters: {separating/maxrounds: -5}}"): "outside the range",
    one("scip: {parameters: {limits/time: 5}}"): "time_limit",
    "budget: 5 minutes-ish": "budget: should be a time such as 90s",
    one(f"budget: 1m, sweeps: [{{{E_P}}}]"): "takes no `sweeps`",
    one("budget: 1m, scip: {preset: bare}"): "tunes SCIP as shipped",
    one("budget: 1m, space: {only: [seperating]}"): "did you mean 'separating'",
    one("budget: 1m, space: {add: {numerics/feastol: [0.1]}}"): "can change the answer",
    one("budget: 1m, space: {add: {limits/gap: 0.1}}"): "can change the answer",
    one("budget: 1m, goal: speed"): "goal: unknown goal 'speed'",
    one("budget: 1m, goal: gap=5"): "such as gap=1%",
    one("budget: auto, goal: bound"): "needs a time limit",
    one("space: {only: [separating]}"): "a sweep takes no `space`; a tuning run",
    one("settings: mine.set"): "a sweep takes no `settings`; a tuning run",
    one(f"give_up_after: 3, step: exact, sweeps: [{{{E_P}}}]"): "cannot be `exact`",
    one("cuts: {normalize: true}", FILES): "do nothing",
    one("scip: {parameters: {cutselection/hybrid/efficacyweight: 2}}"): "through cuts.score",
    one("reading: published", FILES): "knows only the formulas as written",
    "reading: paper": "reading: should be 'text' or 'published'",
    "figure: {width: 0}": "figure.width: should be greater",
    "comparisons: [{name: c, experiments: [figure1]}]": "unknown experiment",
}


@pytest.mark.parametrize(("text", "expected"), MISTAKES.items(), ids=range(len(MISTAKES)))
def test_a_mistake_gets_one_line_with_the_file_and_the_cause(tmp_path, text, expected):
    with pytest.raises(BranchtuneError, match=re.escape(expected)) as error:
        load(tmp_path, text)
    assert "\n" not in str(error.value)
    assert "mine.yaml: " in str(error.value) or text.startswith("comparisons")


def test_a_path_that_matches_nothing_and_too_many_rows(tmp_path):
    with pytest.raises(BranchtuneError, match=r"instances\.path: 'nowhere' matches no"):
        Study(load(tmp_path, one("seed: 0", FILES)), Terminal()).check()
    with pytest.raises(BranchtuneError, match="rows, over the limit"):
        Study(load(tmp_path, "samples: 5000\nrepeats: 100"), Terminal()).check()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_encodings_and_line_ends(tmp_path, encoding):
    assert load(tmp_path, "# Chvátal\r\nsamples: 7\r\n", encoding) == load(tmp_path, "samples: 7")


def test_numbers_and_times_as_people_write_them(tmp_path):
    assert load(tmp_path, "node_limit: 1e5").node_limit == 100_000
    for text, seconds in {"90s": 90, "10m": 600, "2h": 7200, "1h 30min": 5400, "1e2": 100}.items():
        assert load(tmp_path, one(f"budget: {text}")).experiments[0].budget == seconds


def test_a_code_page_is_not_guessed(tmp_path):
    with pytest.raises(BranchtuneError, match="line 1 is not UTF-8"):
        load(tmp_path, one("seed: 1", FILES.replace("nowhere", "modèles")), "latin-1")


def test_the_default_is_the_papers_experiment():
    config = load_config([ROOT / "config.yaml"], {"samples": "1000"})
    assert sum(len(each.grid) * each.samples for each in config.experiments) == 1_212_000
    for each in config.experiments[:2]:
        assert (each.scip.preset, each.branching.is_scips, each.node_limit) == (
            "default",
            True,
            None,
        )
    for each in config.experiments[2:]:
        keys = {"reading": "published", "quick_branching": each.quick_branching}
        plain = SweepExperiment.model_validate(
            {"name": "a", "instances": each.instances.model_dump(), **keys}
        )
        assert plain.setup == each.setup
        assert SweepExperiment.model_validate_json(each.model_dump_json()).grid == each.grid


def test_options_are_handed_down_but_samples_not_to_files(tmp_path):
    text = f"seed: 5\nstep: 0.5\nsamples: 3\n{one(f'sweeps: [{{{E_P}}}]', FILES)}"
    [experiment] = load(tmp_path, text).experiments
    assert (experiment.seed, experiment.samples, len(experiment.grid)) == (5, None, 3)


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.yaml")), ids=lambda p: p.name)
def test_the_examples_are_valid_and_say_what_they_draw(example):
    study = Study(load_config([example], {}), Terminal())
    [figure] = re.findall(r"results/figures/(\w+)\.pdf", example.read_text())
    assert figure in {*study.plans, *(each.name for each in study.config.comparisons)}


def test_the_docs_name_every_key_and_score():
    def missing(names, page):
        text = (ROOT / "docs" / "reference" / page).read_text()
        return {name for name in names if not re.search(rf"`(\w+\.)?{name}`", text)}

    sections = [Config, Sweep, SideBySide, FigureOptions, SpaceKeys, Scip]
    sections += [kind.plan.keys for kind in KINDS.values()]
    sections += [*DECISIONS.values(), *FAMILIES.values()]
    keys = {key for section in sections for key in section.model_fields} | set(FAMILIES)
    keys -= {"origin", "directory", "given", "beside_scips"}  # which the parser fills in
    scores = {score for rule in DECISIONS.values() for score in rule.scores if score[0] != "-"}
    assert missing(keys, "config.md") == set()
    assert missing(scores, "rules.md") == set()


def test_the_manuals_tables_are_those_of_the_code():
    tables = runpy.run_path(ROOT / "docs" / "tables.py")
    pages = [page.read_text() for page in tables["PAGES"]]
    assert [*map(tables["with_current_tables"], pages)] == pages, "run `make docs-tables`"
    for name, table in [*tables["option_tables"](), *tables["key_tables"]()]:
        assert table in "".join(pages), name


def test_only_the_papers_own_grids_give_up_unasked(tmp_path):
    def gives_up(text):
        return {each.give_up_after for each in load(tmp_path, text).experiments}

    assert gives_up("samples: 5") == {None, 3}
    assert (
        gives_up("give_up_after: off")
        == gives_up("step: exact")
        == gives_up(one("seed: 0"))
        == {None}
    )
    assert gives_up(f"give_up_after: 3\n{one('seed: 0')}") == {3}


def test_only_the_papers_own_experiments_depart_from_its_text_unasked(tmp_path):
    def departures(text):
        return {tuple(each.departures) for each in load(tmp_path, text).experiments}

    every = ("parallelism_formula", "cutoff_formula", "cut_ties")
    assert departures("step: exact") == departures(one("reading: published")) == {every}
    assert departures("reading: text") == departures(one("seed: 0")) == {()}
    assert departures("cut_ties: first") == {every[:2]}
    assert departures("reading: text\ncut_ties: last") == {every[2:]}


def test_in_a_checkout_too_the_papers_keys_stay_with_its_experiments(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    (mine := tmp_path / "mine.yaml").write_text(one("seed: 0"))
    [experiment] = load_config([*config_files(), mine], {}).experiments
    assert (experiment.departures, experiment.give_up_after) == ({}, None)


def test_samples_sets_all_four_figures(tmp_path):
    def samples(text):
        return [each.samples for each in load(tmp_path, text).experiments]

    assert (samples("seed: 0"), samples("samples: 9")) == ([4, 3, 6, 3], [9] * 4)


def test_what_tune_has_saved_holds_for_its_own_experiment_only(tmp_path):
    saved, other = tmp_path / "config.yaml", tmp_path / "other.yaml"
    saved.write_text(
        f"{WRITTEN_BY_TUNE}\nbudget: 9\nexperiments: [{{name: t, instances: {{family: auction}}}}]"
    )
    other.write_text("experiments: [{name: s, instances: {family: auction}}]")
    assert load_config([saved], {"seed": 1}).experiments[0].budget == 9
    assert isinstance(load_config([saved, other], {}).experiments[0], SweepExperiment)


def test_comparisons_with_other_first_contenders_are_refused_before_any_solve(tmp_path):
    experiments = [
        {"name": name, "instances": {"family": "auction"}, "compare": [first, "cuts=none"]}
        for name, first in (("a", "default"), ("b", "lp/scaling=0"))
    ]
    joined = [{"name": "both", "experiments": ["a", "b"]}]
    with pytest.raises(BranchtuneError, match="first contenders differ in lp/scaling"):
        load_config([], {"experiments": experiments, "comparisons": joined})
