"""Start solutions and .solu files, as solvers and people write them."""

import gzip
import zipfile
from pathlib import Path

import highspy
import pytest
from programs import drawn, experiment
from pyscipopt import Model

from branchtune import BranchtuneError
from branchtune._models import Files
from branchtune._models.solutions import contradictions, read_optima
from branchtune._scip.check import check_model
from branchtune._scip.model import build
from branchtune._scip.parameters import strip_bare

# With y open, x has to be 2, so leaving x out does not mean 0. The optimum is 9, at a = 1.
MODEL = """Maximize
 obj: 9 a + 4 b + 3 y - x
Subject To
 one: a + b <= 1
 rival: a + y <= 1
 link: x - 2 y >= 0
Binaries
 a b y
End
"""
CPLEX = """<?xml version = "1.0" encoding="UTF-8" standalone="yes"?>
<CPLEXSolution version="1.2"><header problemName="m.lp"/><variables>
<variable name="b" index="1" value="1"/><variable name="y" index="2" value="1"/>
</variables></CPLEXSolution>"""


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("starts").mkdir()
    Path("models").mkdir()
    Path("models/m.lp").write_text(MODEL)


def start_value(name="m.lp"):
    """The value of the solution that the model has before a solve without heuristics."""
    family = Files(family="files", path="models", starts="starts")
    assert family.lacking() == []
    with build(family.problem(name, {})) as (model, _):
        strip_bare(model)
        model.setParam("limits/solutions", 1)
        model.optimize()
        return model.getObjVal()


@pytest.mark.parametrize("name", ["m.sol", "m.lp.sol", "m.mps.gz.sol", "m.SOL", "m.lp.sol.gz"])
def test_a_start_may_be_named_with_a_format(name):
    Path("starts", name).write_bytes(gzip.compress(b"b 1") if name.endswith("z") else b"b 1")
    assert start_value() == 4


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("m.sol", "solution status: optimal\nobjective value: 4\nb 1 \t(obj:4)\n", 4),
        ("m.sol", "objective value: 0\n", 0),
        ("m.sol", "# Objective value = 5\na 0\nb 1\ny 1\nx 2\n", 5),
        ("m.sol", "=obj= 4\nb 1\n", 4),
        ("m.sol", CPLEX, 5),
        ("m.sol", "y 1\nb 0\n", 1),
        ("m.sol", "b 1\ny unknown\n", 5),
        ("m.mst", "# MIP start\nb 1\n", 5),
    ],
)
def test_whole_and_partial_starts(name, text, value):
    Path("starts", name).write_text(text, encoding="utf-16")
    assert start_value() == pytest.approx(value)


@pytest.mark.parametrize("style", [0, 1, 4], ids=["raw", "pretty", "sparse"])
def test_starts_that_highs_writes(style):
    solver = highspy.Highs()
    solver.silent()
    solver.readModel("models/m.lp")
    solver.changeColBounds(0, 0, 0)
    solver.run()
    solver.writeSolution("starts/m.sol", style)
    assert start_value() == pytest.approx(5)


def start_notes():
    source = Files(family="files", path="models", starts="starts").problem("m.lp", {})
    return check_model(source).notes


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.sol", "a 4e-06\nb 0.999995\ny 1\nx 2\n"),
        ("m.sol", "a 0\nb 1\ny 1\nx 1.99995\n"),
        ("m.sol", "b 1.000009\ny 0.999991\nx 1.999982\n"),
        ("m.mst", "b 1\ny 0.999995\n"),
    ],
)
def test_a_start_within_another_solvers_tolerance_is_repaired(name, text):
    Path("starts", name).write_text(text)
    assert start_value() == pytest.approx(5)
    assert "SCIP repaired it; the largest change is" in start_notes()[0]


def test_a_flow_through_a_facility_that_is_nearly_closed_is_moved():
    rows = " x + z >= 10\n x - 100000 y <= 0"
    Path("models/m.lp").write_text(f"Min\n 50 y + x + 3 z\nSubject To\n{rows}\nBinary\n y\nEnd")
    Path("starts/m.sol").write_text("y 5e-6\nx 0.5\nz 9.5\n")
    assert start_value() == pytest.approx(30)
    Path("starts/m.sol").write_text("y 0\nx 5\nz 5\n")
    with pytest.raises(BranchtuneError, match="is off by 5, with x = 5, y = 0"):
        start_value()


def test_a_violated_constraint_that_is_not_linear_is_named():
    Path("models/m.lp").write_text("Maximize\n x + y\nSubject To\n disc: [ x^2 + y^2 ] <= 2\nEnd")
    Path("starts/m.sol").write_text("x 1\ny 1.00001\n")
    assert start_value() == pytest.approx(2, abs=1e-4)
    Path("starts/m.sol").write_text("x 1\ny 2\n")
    with pytest.raises(BranchtuneError, match=r"<disc>.*violated by 3"):
        start_value()


def solved_by_highs(style=0):
    solver = highspy.Highs()
    solver.silent()
    solver.readModel("models/m.lp")
    solver.run()
    solver.writeSolution("starts/m.sol", style)
    return solver.getObjectiveValue()


def test_starts_that_highs_rounds_to_six_digits():
    family = experiment({"family": "facility_location", "customers": 15, "facilities": 8})
    repaired = 0
    for index in range(8):
        Path("models/m.lp").write_bytes(drawn(family, index).text)
        optimum = solved_by_highs(style=1)
        assert start_value() == pytest.approx(optimum, rel=1e-5)
        repaired += len(start_notes())
    assert repaired


def solved_by_scip():
    model = Model()
    model.hideOutput()
    model.readProblem("models/m.lp")
    model.optimize()
    model.writeBestSol("starts/m.sol")


def solved_by_cplex():
    solver = pytest.importorskip("cplex").Cplex()
    solver.set_results_stream(None)
    solver.read("models/m.lp")
    solver.solve()
    solver.solution.write("starts/m.sol")


@pytest.mark.parametrize("write", [solved_by_scip, solved_by_highs, solved_by_cplex])
@pytest.mark.parametrize("name", ["#n", "#", "é", "voilà", "変数"])
def test_a_solvers_own_solution_with_an_unusual_name(write, name):
    model = f"Maximize\n 3 a + 2 {name}\nSubject To\n a + {name} <= 4\nBinaries\n a {name}\nEnd\n"
    Path("models/m.lp").write_text(model, encoding="utf-8")
    write()
    assert start_value() == 5


def test_scips_solution_of_a_fixed_mps_file_with_a_space_in_a_name():
    lines = ["NAME", "ROWS", " N  COST", " L  ROOM", "COLUMNS"]
    lines += ["    MY VAR    COST              -3.0   ROOM               2.0", "RHS"]
    lines += ["    RHS       ROOM               7.0", "ENDATA"]
    Path("models/m.lp").unlink()
    Path("models/m.mps").write_text("\n".join(lines))
    Path("starts/m.sol").write_text("objective value: -3\nMY_VAR 1 \t(obj:-3)\n")
    assert start_value("m.mps") == -3


def test_a_comment_that_looks_like_a_value_is_a_comment():
    Path("starts/m.sol").write_text("#seed 7\n#a 1\n# 12\nb 1\n")
    assert start_value() == 4


def test_a_start_in_a_zip_archive():
    with zipfile.ZipFile("starts/m.sol.zip", "w") as archive:
        archive.writestr("m.sol", "b 1")
        archive.writestr("__MACOSX/._m.sol", "")
    assert start_value() == 4


def test_a_completed_start_is_noted():
    Path("starts/m.sol").write_text("y 1\n")
    assert start_notes() == ["its start gives 1 of 4 values, and SCIP completed it"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a 1\nb 1\n", "infeasible: starts/m.sol"),
        ("a 0\nb 0\ny 1\nx 0\n", "infeasible"),
        ("a 0.5\n", "infeasible: starts/m.sol: a is 0.5, which is 0.5 from an integer"),
        ("a 0\nb 0.998\ny 0\nx 0\n", "b is 0.998, which is 0.002 from an integer"),
        ("a 0\nb 0\ny 0\nx -0.25\n", "x is -0.25, which is 0.25 beyond its bound"),
        ("y 1\nx 1.99\n", "the row link is off by 0.01, with x = 1.99, y = 1"),
        ("a 1\na 0\n", "line 2: 'a' has had another value"),
        ("a 1,0\n", "line 1: expected a number"),
        ("no solution available\n", "no solution"),
        (CPLEX[:-9], "not whole XML"),
        ("Model status\nOptimal\n# Columns 4\na 1\n", "truncated"),
        ("Model status\nInfeasible\n\n# Primal solution values\nNone\n", "holds no solution"),
    ],
)
def test_a_bad_start_is_refused(text, cause):
    Path("starts/m.sol").write_text(text)
    with pytest.raises(BranchtuneError, match=cause):
        start_value()


def optima(text):
    Path("k.solu").write_text(text)
    return read_optima(Path("k.solu"))


@pytest.mark.parametrize("sign", [1, -1], ids=["minimise", "maximise"])
@pytest.mark.parametrize(
    ("tag", "status", "objective", "bound", "contradicts"),
    [
        ("opt", "optimal", 10, 10, False),
        ("opt", "optimal", 11, 11, True),
        ("opt", "node_limit", 12, 8, False),
        ("opt", "node_limit", 9, 8, True),
        ("opt", "time_limit", None, 11, True),
        ("opt", "depth_limit", 12, 12, False),
        ("opt", "infeasible", None, 1e20, True),
        ("opt", "unbounded", None, None, True),
        ("opt", "inforunbd", None, None, True),
        ("opt", "crashed", None, None, False),
        ("best", "optimal", 9, 9, False),
        ("best", "gap_limit", 12, 11, True),
        ("best", "unbounded", None, None, False),
        ("bestdual", "node_limit", 9, 8, True),
        ("best dual", "optimal", 11, 11, False),
        ("bestdual", "unbounded", None, None, True),
        ("feas", "infeasible", None, None, True),
        ("feas", "optimal", 3, 3, False),
        ("inf", "node_limit", 9, 8, True),
        ("inf", "node_limit", None, 8, False),
        ("inf", "unbounded", None, None, True),
        ("inf", "infeasible", None, None, False),
        ("unbd", "optimal", 9, 9, True),
        ("unbd", "infeasible", None, None, True),
        ("unbd", "node_limit", 9, -1e20, False),
        ("unbd", "node_limit", 9, 8, True),
        ("unkn", "optimal", 9, 9, False),
    ],
)
def test_contradictions(sign, tag, status, objective, bound, contradicts):
    record = optima(f"={tag}= m {10 * sign}").record("m.lp") | {"maximize": sign < 0}
    answer = ("m.lp", status, objective and sign * objective, bound and sign * bound)
    assert len(contradictions({"m.lp": record}, [answer, answer])) == contradicts


def test_only_the_lines_of_a_model_in_use_have_to_make_sense():
    known = optima("=opt= m.lp 9\n=best= m.lp 8\n=opt= far -1e+20\n=opt= bad 1,5\n=new= odd 1")
    assert known.record("m.lp.gz") == {"known_status": "optimal", "known_objective": 9}
    assert known.conflicts("m.lp.gz") == []
    assert known.record("far.mps")["known_objective"] is None
    for name, cause in (("bad", "line 4: expected a number"), ("odd", "line 5: =new= is none")):
        with pytest.raises(BranchtuneError, match=cause):
            known.record(name)


def test_two_optima_of_one_model_are_named():
    optima("=opt= m 8\n=opt= m 9\n=opt= m 9.0\n")
    [line] = Files(family="files", path="models", optima="k.solu").lacking()
    assert "8 (optimal) for m.lp in line 1, but 9 (optimal) in line 3" in line
