"""Models that the user's own code builds, plugins included."""

import json
import math
import re
import runpy
from functools import cache
from itertools import product

import pytest
from programs import experiment, packing_lp, timed
from races import raced
from studies import ROOT, command, generate

from branchtune import BranchtuneError
from branchtune._race.progress import announce
from branchtune._race.wording import race_details
from branchtune._rules.in_child import timed_solve
from branchtune._rules.solve import untouched_scip
from branchtune._study.config import make_plan


def example(folder, name, **size):
    runpy.run_path(script := ROOT / "examples" / f"{name}.py")["write_data"](
        folder / "data", **size
    )
    return {"family": "files", "path": str(folder / "data"), "build": f"{script}:build"}


def plan_for(folder, instances):
    plan = make_plan(experiment(instances, budget=9, samples=None), folder / "results")
    plan.validate()
    return plan


def shortest_tour(path):
    cities = [tuple(map(float, line.split())) for line in path.read_text().splitlines()]

    @cache
    def rest(here, left):
        ends = ((city, rest(city, left - {city})) for city in left) if left else [(0, 0)]
        return min(round(math.dist(cities[here], cities[city])) + more for city, more in ends)

    return rest(0, frozenset(range(1, len(cities))))


def fewest_rolls(path):
    data = json.loads(path.read_text())

    @cache
    def rolls(left):
        cuts = (cut for cut in product(*(range(count + 1) for count in left)) if any(cut))
        fits = (c for c in cuts if sum(map(int.__mul__, c, data["widths"])) <= data["roll"])
        return min((1 + rolls(tuple(map(int.__sub__, left, cut))) for cut in fits), default=0)

    return rolls(tuple(data["demands"]))


@pytest.mark.parametrize(
    ("name", "size", "truth"),
    [
        ("tours", {"cities": 12, "files": 4}, shortest_tour),
        ("cutting_stock", {"widths": 5, "most": 3, "files": 4}, fewest_rolls),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.slow
def test_an_example_has_the_true_optimum_under_every_change(tmp_path, name, size, truth):
    plan = plan_for(tmp_path, example(tmp_path, name, **size))
    optima = {model: truth(tmp_path / "data" / model) for model in plan.identities}
    models = list(optima) * 30
    for model, change in zip(models, plan.space.changes.values(), strict=False):
        result = timed_solve(
            plan.problem(model), untouched_scip().with_parameters(change.parameters), 1
        )
        assert (result.objective, result.verified) == (pytest.approx(optima[model]), True), change
    assert not {"presolving: aggressive", "separating: aggressive"} & plan.space.changes.keys()
    tuned = {name for change in plan.space.changes.values() for name in change.parameters}
    assert plan.own_parameters
    assert not tuned & plan.own_parameters.keys()


PLUGINS = """
from pyscipopt import *
import neighbour

def note(kind, counts=True):
    with open(neighbour.CALLS, "a") as file:
        file.write(f"{kind} " * counts)
    return {"result": SCIP_RESULT.DIDNOTRUN}

class Cuts(Sepa):
    def sepaexeclp(self): return note("cuts", self.model.getDepth() > 0)
class Guess(Heur):
    def heurexec(self, *_): return note("heuristic")
class Split(Branchrule):
    def branchexeclp(self, _): return note("branching")
class Tighten(Prop):
    def propexec(self, _): return note("propagator", self.model.getDepth() > 0)
    def proppresol(self, *_, **__): return None

def build(path):
    model = Model()
    model.readProblem(str(path), "lp")
    model.includeSepa(Cuts(), "mine", "", freq=1)
    model.includeHeur(Guess(), "mine", "", "m")
    model.includeBranchrule(Split(), "mine", "", 50000, -1, 1.0)
    model.includeProp(Tighten(), "mine", "", 0, 0, SCIP_PROPTIMING.BEFORELP)
    model.setParam("limits/totalnodes", 4)
    model.setParam("separating/maxroundsroot", 1)
    return model
"""


def with_code(folder, code):
    (folder / "data").mkdir()
    for number in range(2):
        (folder / "data" / f"{number}.dat").write_text(packing_lp(number, 30, 6))
    (folder / f"{folder.name}.py").write_text(code.replace("neighbour", f"{folder.name}_next"))
    (folder / f"{folder.name}_next.py").write_text(f"CALLS = {str(folder / 'calls')!r}")
    return {"family": "files", "path": str(folder / "data"), "build": f"{folder / folder.name}.py"}


@pytest.mark.slow
def test_no_change_silences_a_users_plugin(tmp_path):
    plan = plan_for(tmp_path, with_code(tmp_path, PLUGINS))
    assert {"separating: off", "heuristics: off"} <= plan.space.changes.keys()
    for change in plan.space.changes.values():
        (tmp_path / "calls").write_text("")
        timed(plan.problem("0.dat"), change.parameters)
        called = set((tmp_path / "calls").read_text().split())
        assert called == {"cuts", "heuristic", "branching", "propagator"}, change.name


def test_an_edit_to_a_neighbour_starts_a_new_race(tmp_path):
    generate(before := plan_for(tmp_path, instances := with_code(tmp_path, PLUGINS)))
    (tmp_path / "unrelated.py").write_text("")
    assert plan_for(tmp_path, instances).key == before.key
    (tmp_path / f"{tmp_path.name}_next.py").write_text("CALLS = 'elsewhere'")
    after = plan_for(tmp_path, instances)
    assert after.key != before.key
    assert "starts anew, because your code changed" in announce(after)[1]


def test_callbacks_count_and_building_is_apart(tmp_path):
    burn = "from time import process_time as now\n"
    burn += "def burn(s):\n end = now() + s\n while now() < end: pass\n"
    code = burn + PLUGINS.replace("    model = Model()", "    model = Model(); burn(0.3)")
    code = code.replace('return note("branching")', 'burn(0.2); return note("branching")')
    result = timed(plan_for(tmp_path, with_code(tmp_path, code)).problem("0.dat"))
    assert result.seconds >= 0.2 * (tmp_path / "calls").read_text().count("branching") > 0
    assert 0.3 <= result.build_seconds <= result.cpu_seconds - result.seconds


@pytest.mark.parametrize("line", ['return note("branching")', "model = Model()"])
def test_an_error_in_the_users_code_shows_its_traceback_once(tmp_path, line):
    instances = with_code(tmp_path, PLUGINS.replace(line, "1 / 0"))
    arguments = ["tune", "data", "--build", instances["build"], "--budget", "60", "--cores", 2]
    output = command(tmp_path, *arguments, succeeds=False)
    assert output.count("Traceback") == output.count("ZeroDivisionError") == 1, output
    assert re.findall(r'File "(.*?)"', output) == [instances["build"]]


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("def build(path): pass", "should return a pyscipopt.Model, not NoneType"),
        ("def other(path): pass", "has no function 'build'"),
        ("def build(path:", "SyntaxError"),
        ("import os\ndef build(path): os._exit(9)", r"0\.dat: reading it crashed"),
    ],
)
def test_a_builder_that_gives_no_model(tmp_path, code, cause):
    with pytest.raises(BranchtuneError, match=cause):
        plan_for(tmp_path, with_code(tmp_path, code))


def test_a_race_reports_the_builders_parameters_as_the_users_own(tmp_path):
    results = raced(tmp_path, instances=example(tmp_path, "tours", cities=10, files=2), budget=2)
    assert results.parameters["misc/usesymmetry"] == 0
    assert "Building a model takes" in "".join(race_details(results.tuned))
