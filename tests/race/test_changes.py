"""Each change does what its name says, by SCIP's own statistics."""

import json
import re
from functools import cache

import pytest
from programs import lp, packing_lp
from pyscipopt import SCIP_PARAMEMPHASIS, Model

from branchtune import BranchtuneError
from branchtune._race.config import SpaceKeys
from branchtune._race.profile import diagnose, diagnosis_lines
from branchtune._race.search.history import Leader
from branchtune._race.space import as_code
from branchtune._rules.outcome import Outcome, Point
from branchtune._scip.answers import can_change_the_answer
from branchtune._scip.model import build
from branchtune._scip.parameters import changed, read_settings
from branchtune._scip.profile import HEURISTICS
from branchtune._store.files import Log
from branchtune._study.migration.journals import _events

SPACE = SpaceKeys().space({})

pytestmark = pytest.mark.xdist_group("changes")


@pytest.fixture(scope="module")
def calls(tmp_path_factory):
    path = tmp_path_factory.mktemp("statistics") / "statistics.json"

    @cache
    def of(change, nodes=60):
        with build(lp(packing_lp(1, 40, 6))) as (model, _):
            model.setParams(SPACE.parameters(filter(None, ["restarts: off", change])))
            model.setParam("limits/nodes", nodes)
            model.optimize()
            model.writeStatisticsJson(str(path))
        tables = json.loads(path.read_text())
        found = {n: row.get("calls") for n, row in tables["heuristics"]["plugins"].items()}
        for name, row in tables["separator"]["plugins"].items():
            found[f"{name} cuts"] = row.get("calls", 0)
            found[f"{name} in the tree"] = row.get("calls", 0) - row.get("root_calls", 0)
        found |= {f"by {n}": row["nlpcalls"] for n, row in tables["branchrules"]["plugins"].items()}
        return {name: count for name, count in found.items() if count}

    return of


@pytest.mark.parametrize(
    ("change", "silenced"),
    [
        ("separating: off", r".* cuts"),
        ("separating: Gomory only", r"(aggregation|zerohalf) cuts"),
        ("separating: aggregation only", r"(gomory|zerohalf) cuts"),
        ("gomory: off", "gomory cuts"),
        ("aggregation: off", "aggregation cuts"),
        ("tree cuts: off", r".* in the tree"),
        ("tree cuts: no Gomory or aggregation", r"(gomory|aggregation) in the tree"),
        ("heuristics: off", r"\w+"),
        *((f"{kind}: off", "|".join(names)) for kind, names in HEURISTICS.items()),
        ("branching: pseudo-costs", "by relpscost"),
        ("branching: most fractional", "by relpscost"),
    ],
)
def test_what_a_change_switches_off_never_runs(calls, change, silenced):
    before, after = ([*filter(re.compile(silenced).fullmatch, calls(c))] for c in ("", change))
    assert before
    assert not after


def test_more_tree_cuts_are_more(calls):
    for name in ("gomory in the tree", "aggregation in the tree"):
        assert calls("tree cuts: more")[name] > calls("").get(name, 0)


def test_heuristics_at_the_root_only_make_no_call_below_it(calls):
    def heuristics(change, nodes):
        return {name: count for name, count in calls(change, nodes).items() if " " not in name}

    assert heuristics("heuristics: root only", 60) == heuristics("heuristics: root only", 1)
    assert heuristics("", 60) != heuristics("", 1)


def test_no_change_stops_the_completion_of_a_start_solution():
    frequency = "heuristics/completesol/freq"
    assert min(change.parameters.get(frequency, 0) for change in SPACE.changes.values()) == 0


def test_parameters_that_alter_an_answer_are_known_as_such():
    names = ["constraints/nonlinear/assumeconvex", "constraints/fixedvar/enabled", "limits/gap"]
    assert all(map(can_change_the_answer, names))


def test_stored_solves_keep_what_their_changes_did(tmp_path):
    leader = {"event": "Leader", **Leader(0, 1, ("tree cuts: more",), 2)._asdict()}
    for entry in (leader, leader | {"names": 2}):
        Log(tmp_path).add(0, entry)
    old, new = (event["setting"] for event in _events(tmp_path))
    assert SPACE.parameters(old) == {"separating/gomory/freq": 2, "separating/aggregation/freq": 2}
    assert new == ["tree cuts: more"]


def test_settings_files_may_have_any_emphasis_and_seeds(tmp_path):
    path, model = tmp_path / "mine.set", Model()
    model.hideOutput()
    model.setEmphasis(SCIP_PARAMEMPHASIS.FEASIBILITY)
    path.write_text("randomization/randomseedshift = 3\nemphasis: feasibility # quick\n")
    assert read_settings(path) == changed(model) | {"randomization/randomseedshift": 3}
    path.write_text("emphasis: speed")
    with pytest.raises(BranchtuneError, match="line 1: SCIP knows no"):
        read_settings(path)


def test_a_settings_file_of_another_version_loses_only_what_this_one_lacks(tmp_path, capsys):
    (path := tmp_path / "old.set").write_text("separating/minortho = 0.5\nlimits/gap = 0.1\n")
    assert read_settings(path) == {"limits/gap": 0.1}
    assert "old.set: skipped what this SCIP does not know: separating/minortho" in (
        capsys.readouterr().err
    )
    Model().writeParams(str(path), onlychanged=False, verbose=False)
    path.write_text(f"{path.read_text()}\nlimits/gaps = 1\nlimits/gap = 0.1\n")
    assert read_settings(path) == {"limits/gap": 0.1}, "a whole dump has no misspellings"


def test_each_changes_line_of_code_sets_exactly_its_parameters():
    for change in SpaceKeys(without=["rules"]).space({}).changes.values():
        exec(as_code(change), {"model": (model := Model())})
        (expected := Model()).setParams(change.parameters)
        assert changed(model) == changed(expected), change.name


def test_no_setting_contradicts_itself():
    only = "separating: aggregation only"
    assert (
        SPACE.combine(only, "aggregation: off")
        == SPACE.combine("aggregation: off", only)
        == (only,)
    )


def test_the_diagnosis_names_the_costly_part_and_the_bound_that_lags():
    def solve(solution_at):
        course = [Point(0.1, 20, 5), Point(solution_at, 10, 5), Point(10, 10, 10)]
        profile = {"separating": 0.8, "lp": 0.1, "heuristics": 0.01}
        return Outcome(
            "optimal", 10, 10, 2, objective=10, course=course, profile=profile, root_bound=5
        )

    early, late = (diagnosis_lines(diagnose([solve(at)]), None) for at in (1, 9))
    assert early[0].endswith("80% separating, 10% LP solves; 2 nodes, root gap 50.0%.")
    assert early[1].startswith("The bound lags")
    assert late[1].startswith("The solution lags")
    infeasible = solve(9)._replace(status="infeasible", objective=None, course=[])
    assert diagnosis_lines(diagnose([infeasible]), None)[1] == "Most solves end without a solution."
