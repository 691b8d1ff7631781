"""A model is read as its writer meant it, or refused with the line."""

import random
import re
from dataclasses import replace

import pytest
import writers
from programs import experiment, highs, packing_lp, random_lp, solve
from pyscipopt import Model
from studies import plan_of, solved
from writers import built, held_by_scip, read_by_highs

from branchtune import BranchtuneError, read_model
from branchtune._models.reading import parse, read_text
from branchtune._scip.check import check_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# The most of 5 a + 7 b with 3 a + 4 b <= 10 is 17 in integers, and 17.5 without them.
LP = "Maximize\n gain: 5 a + 7 b\nSubject To\n room: 3 a + 4 b <= 10\nGenerals\n a b\nEnd\n"
MPS = """NAME small
OBJSENSE
    MAX
ROWS
 N  gain
 L  room
COLUMNS
    M1        'MARKER'                 'INTORG'
    a         gain               5.0   room               3.0
    b         gain               7.0   room               4.0
    M2        'MARKER'                 'INTEND'
RHS
    rhs       room              10.0
BOUNDS
 UP bnd       a                  8.0
 UP bnd       b                  8.0
ENDATA
"""
GUROBI = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"
SENSE = "OBJSENSE\n    MAX\n"


def lp(old, new):
    assert old in LP
    return "lp", LP.replace(old, new)


def mps(old, new, start=""):
    assert old in MPS
    return "mps", start + MPS.replace(old, new)


def renamed(a, b):
    return re.sub(r"\bb\b", b, re.sub(r"\ba\b", a, LP))


def before_types(lines):
    return lp("Generals", f"{lines}\nGenerals")


def at_the_end(lines):
    return mps("ENDATA", f"{lines}\nENDATA")


MEANT = {
    "no End after the integers": (lp("\nEnd\n", ""), 17),
    "no End, and a variable named so": (("lp", renamed("a", "end").removesuffix("End\n")), 17),
    "rows that run together": (lp("<= 10", "<= 10extra: a <= 1.5e+0few: b <= 9"), 14),
    "a binary with wide bounds": (lp("Generals\n a", "Bounds\n a <= 5\nBinary\n a\nGen\n"), 14),
    "British": (lp("Maximize", "MAXIMISE"), 17),
    "user cuts": (before_types("User Cuts\n a + b <= 3"), 17),
    "lazy constraints": (before_types("Lazy Constraints\n a <= 1"), 14),
    "Gurobi's names": (("lp", GUROBI + renamed("a-z[x[1],2]", "2031-05-01")), 17),
    "subscripts": (("lp", renamed("a[0]", "b[1,-1]")), 17),
    "named like a section": (("lp", renamed("bin", "end")), 17),
    "only declared": (lp("End", "Binaries\n idle\nEnd"), 17),
    "no constraints": (lp("Subject To\n room: 3 a + 4 b <= 10", "Bounds\n a <= 1\n 2 >= b"), 19),
    "a range, and a variable twice": (lp("3 a + 4 b <= 10", "2 <= 3 a + 2 b + 2b <= 10"), 17),
    "a quadratic objective": (lp("7 b", "7 b + [ - 4 a^2 - 2 a * b ] / 2"), 14),
    "a quadratic row": (before_types(" [ a ^ 2 + b ^ 2 ] <= 4"), 14),
    "an indicator": (
        lp("Generals\n a b", " on: z = 0 -> b = 0\n z + a <= 2\nGenerals\n a b\nBin\n z"),
        14,
    ),
    "SOS": (lp("End", "SOS\n one: S1:: a:1 b:2\nEnd"), 15),
    "semi-continuous": (before_types("Bounds\n 2 <= b <= 5\nSemi-Continuous\n b"), 15),
    "PuLP's comment": (mps(SENSE, "", "*SENSE:Maximize\n"), 17),
    "the sense first": (mps(SENSE, "", SENSE), 17),
    "the sense last": (
        ("mps", MPS.replace(SENSE, "").replace("ENDATA", "OBJSENSE MAX\nENDATA")),
        17,
    ),
    "a second free row": (
        ("mps", MPS.replace(" L ", " N  sum\n L ").replace("    M2", "    b sum 9\n    M2")),
        17,
    ),
    "D exponents": (mps(" 5.0", ".5D1"), 17),
    "no RHS": (mps("RHS\n    rhs       room              10.0\n", ""), 0),
    "names with spaces": (("mps", MPS.replace(" a  ", " a 1").replace("room", "r om")), 17),
    "a negative upper bound": (mps("a                  8.0", "a -2"), 19),
    "an integer from 0 on": (mps("UP bnd       a                  8.0", "LO bnd a 0"), 17),
    "a range of an equation": (
        ("mps", MPS.replace(" L ", " E ").replace("BOUNDS", "RANGES\n r room 1\nBOUNDS")),
        19,
    ),
    "lazy rows": (mps(" L  room", "LAZYCONS\n L  room"), 17),
    "half a matrix": (at_the_end("QUADOBJ\n a a -4\n a b -1"), 14),
    "a whole matrix": (at_the_end("QMATRIX\n b b -2\n a b 1\n b a 1"), 18),
    "a quadratic row in MPS": (at_the_end("QCMATRIX room\n a b .5\n b a .5"), 15),
    "SOS in MPS": (at_the_end("SOS\n S1 one\n a 1\n b 2"), 15),
    "semi-continuous in MPS": (
        mps(" UP bnd       b                  8.0", " LO bnd b 2\n SC bnd b 5"),
        15,
    ),
}

REFUSED = {
    "line 15: '2,5' is not a number": mps("a                  8.0", "a 2,5"),
    "line 9: 'nan' is not a number": mps("5.0", "nan"),
    "line 10: '1_0' is not a number": mps("7.0", "1_0"),
    "line 13: 'rooms' is not among the ROWS": mps("rhs       room", "rhs rooms"),
    "line 3: expected MAX or MIN": mps("MAX", "MOST"),
    "line 16: BOUNDS has the sets": mps("bnd       b", "other b"),
    "line 10: 'a' is in the row 'gain' twice": mps("b         gain", "a gain"),
    "line 14: expected one or two rows": mps("BOUNDS", "BOUND"),
    "contradict each other": mps("NAME", "*SENSE:Minimize\nNAME"),
    "line 17: more sections follow ENDATA": mps(
        "ENDATA", "ENDATA\nNAME q\nQMATRIX\n a a 1\nENDATA"
    ),
    "line 1: expected Minimize or Maximize": lp("Maximize", "Maximiez"),
    "line 2: expected a number or a name, not '5,5": lp("5 a", "5,5 a"),
    "line 3: expected +, -, a comparison": lp("Subject To", "Subject Too"),
    "line 4: expected the end of the constraint": lp("10", "10 a"),
    "line 4: expected <=, >= or = and a number": lp("10", "1O"),
    "line 4: expected a number or a name, not '−": lp("+ 4 b", "− 4 b"),
    "line 7: expected a variable, or a section": lp("End", "Binarys\n b\nEnd"),
    "line 6: expected a bound": before_types("Bounds\n a <= 2,5"),
    "line 7: 'bin' could start a section": ("lp", renamed("a", "bin").replace(" a bin", "a\nbin")),
    "line 5: 'General Constraints' is unsupported": before_types(
        "General Constraints\n a = ABS ( b )"
    ),
    "line 4: solvers disagree on a constant": lp("4 b", "4 b + 1"),
    "no End line, so it is truncated": lp("Generals\n a b\nEnd", "Bounds\n a <= 1"),
    "not '<= 1e1_b: b <= 1' (in the row 'room')": lp("10", "1e1_b: b <= 1"),
    "not '+ a <= 1' (in the row number 2)": lp("10", "10\n b <= 1 + a <= 1"),
    "the binary variable b has the lower bound 2": lp("Generals", "Bounds\n b >= 2\nBinary"),
    "the binary variable a has the upper bound -1": lp("Generals", "Bounds\n a = -1\nBinary"),
    "the binary variable b has the upper bound -2": mps(
        "UP bnd       b                  8.0", "BV bnd b\n UP bnd b -2"
    ),
    "without / 2": lp("7 b", "7 b + [ - a^2 ]"),
}


def saved(folder, kind, text):
    (path := folder / f"model.{kind}").write_text(text)
    return path


def optimum(model):
    model.hideOutput()
    model.optimize()
    return model.getObjVal()


@pytest.mark.parametrize("case", MEANT)
def test_what_the_writer_meant(tmp_path, case):
    file, expected = MEANT[case]
    path = saved(tmp_path, *file)
    assert optimum(read_model(path)) == pytest.approx(expected, abs=1e-4)
    # As a job gets it, and as it would be built if SCIP's reader erred.
    plan = plan_of(tmp_path, instances={"family": "files", "path": str(path)}, sweeps=[])
    source = read_text(path)
    for problem in (plan.problem(path.name), replace(source, statement=parse(source))):
        assert solve(experiment(), problem).objective == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_malformed_is_refused_with_its_line(tmp_path, message):
    with pytest.raises(BranchtuneError, match=rf"model\.\w+: .*{re.escape(message)}"):
        read_model(saved(tmp_path, *REFUSED[message]))


@pytest.mark.parametrize(
    ("file", "reading"),
    [
        (MEANT["a negative upper bound"][0], "line 15: a has a negative upper bound"),
        (MEANT["only declared"][0], "line 8: idle is declared"),
        (mps(" UP bnd       a                  8.0\n", ""), "like a, are taken as binary"),
        (lp(" a b\nEnd", " a"), "has no End line, and leaves b continuous"),
        (MEANT["a binary with wide bounds"][0], "a is binary, so its bounds are narrowed"),
        (lp("4 b", "4 b-c"), "line 4: '-c' is read as a term of its own"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_where_solvers_disagree_the_reading_is_said(tmp_path, file, reading):
    with pytest.warns(UserWarning, match=reading):
        read_model(saved(tmp_path, *file))


def test_a_binary_beyond_its_bounds_is_named_in_a_format_that_scip_alone_reads(tmp_path):
    model = Model()
    model.addVar("b", "B")
    model.writeProblem(str(path := tmp_path / "model.cip"), verbose=False)
    path.write_text(path.read_text().replace("[0,1]", "[2,2]"))
    with pytest.raises(BranchtuneError, match=r"binary variable b has|<b>"):
        read_model(path)


def as_learn2branch_writes(seed):
    """A facility location with no End, and with rows that run together."""
    lot, pairs = random.Random(seed), [(c, f) for c in range(1, 13) for f in range(1, 12)]
    costs = [f" +{lot.uniform(1, 99)} x_{c}_{f}" for c, f in pairs]
    rents = [f" +{lot.randint(100, 200)} y_{f}" for f in range(1, 12)]
    demands = ["".join(f" -1 x_{c}_{f}" for f in range(1, 12)) + " <= -1\n" for c in range(1, 13)]
    links = [f"link_{c}_{f}: +1 x_{c}_{f} -1 y_{f} <= 0" for c, f in pairs]
    bounds = [f"0 <= x_{c}_{f} <= 1\n" for c, f in pairs]
    parts = ["minimize\nobj:", *costs, *rents, "\n\nsubject to\n", *demands, *links]
    parts += ["\nbounds\n", *bounds, "\nbinary\n", *(f" y_{f}" for f in range(1, 12))]
    return "".join(parts)


def test_a_file_of_learn2branch_is_the_model_that_scip_reads(tmp_path):
    path = saved(tmp_path, "lp", as_learn2branch_writes(0))
    plain = Model()
    plain.hideOutput()
    plain.readProblem(str(path))
    assert held_by_scip(read_model(path)).normal() == held_by_scip(plain).normal()
    assert check_model(read_text(path)).as_is


def test_a_file_that_is_cut_anywhere_is_refused_or_the_loss_is_said(tmp_path):
    text = (
        "Maximize\n x1 + x12 + y\nSubject To\n c: x1 + x12 + y <= 7.5\nBounds\n x1 <= 2.5\n"
        "Generals\n x1 x12\nBinaries\n y\nEnd"
    )
    whole = parse(read_text(saved(tmp_path, "lp", text))).digest()
    for length in range(1, len(text)):
        try:
            statement = parse(read_text(saved(tmp_path, "lp", text[:length])))
        except BranchtuneError as error:
            assert "truncated" in str(error)
        else:
            assert "Generals\n x1" in text[:length]
            assert (statement.digest() == whole) != ("end" in statement.notes)


def test_quadratic_models_are_refused_only_by_our_own_rules(tmp_path):
    path = saved(tmp_path, *MEANT["a quadratic objective"][0])
    keys = {"instances": {"family": "files", "path": str(path)}, "step": 1}
    assert set(solved(tmp_path, **keys).runs["objective"].round(4)) == {14}
    with pytest.raises(BranchtuneError, match="nonlinear terms are unsupported"):
        plan_of(tmp_path, branching={"score": "product"}, **keys).validate()


@pytest.mark.parametrize("kind", ["lp", "mps"])
@pytest.mark.parametrize("tool", ["pulp", "highs", "scip", "gurobi", "cplex"])
def test_round_trips(tmp_path, tool, kind):
    names = writers.NAMES
    if tool == "gurobi" or kind == "mps":
        names = [*names, "x[{}]", "from-to[2030-01-0{}]", "y[z[{}],1]"] if tool != "pulp" else names
    if tool == "cplex":
        names = [name for name in names if name[0] != "e"]  # which it would rename
    for seed in range(40):
        written = getattr(writers, f"by_{tool}")(built(seed, names), path := tmp_path / f"m.{kind}")
        assert held_by_scip(read_model(path)).normal() == written.normal(), path.read_text()


@pytest.mark.parametrize("kind", ["lp", "mps"])
def test_a_clean_file_gives_the_tree_of_read_problem_and_so_does_our_building(tmp_path, kind):
    for text in (packing_lp(0), packing_lp(1), *(random_lp(seed, 12, 5, 2) for seed in range(6))):
        path = saved(tmp_path, "lp", text)
        if kind == "mps":
            writers.by_highs(read_by_highs(path), path := tmp_path / "model.mps")
        plain, source = Model(), read_text(path)
        plain.hideOutput()
        plain.readProblem(str(path))
        (ours := read_model(path)).hideOutput()
        trees = set()
        for model in (plain, ours):
            model.optimize()
            trees.add((model.getNTotalNodes(), model.getNLPIterations(), model.getStatus()))
        assert len(trees) == 1
        assert check_model(source).as_is
        rebuilt = solve(experiment(), replace(source, statement=parse(source)))
        assert rebuilt == solve(experiment(), source)
        assert rebuilt.status == highs(text)[0]


DAMAGES = [
    lambda token: "",
    lambda token: f"{token} {token}",
    lambda token: token[:-1],
    lambda token: token[1:],
    lambda token: token + ",5",
    lambda token: token + "q",
    lambda token: token + ".1.",
    lambda token: "7",
]


@pytest.mark.parametrize("kind", ["lp", "mps"])
def test_one_damaged_token_is_never_misread(tmp_path, kind):
    """What the damaged text states is what HiGHS reads in it."""
    lot, path, ends = random.Random(0), tmp_path / f"m.{kind}", set()
    for seed in range(400):
        whole = writers.by_highs(built(seed % 20, ["x{}"]), path).normal()
        text = path.read_text()
        token = lot.choice(list(re.finditer(r"\S+", text)))
        text = text[: token.start()] + lot.choice(DAMAGES)(token[0]) + text[token.end() :]
        path.write_text(text)
        try:
            ours = held_by_scip(read_model(path)).normal()
        except BranchtuneError as error:
            assert re.search(r"line \d+|no (End|ENDATA) line", str(error))
            ends.add("refused")
            continue
        ends.add("same" if ours == whole else "another")
        # HiGHS reads a lone negative upper bound unlike us, and we say so.
        if ours != whole and "negative" not in parse(read_text(path)).notes:
            stated = read_by_highs(path)
            assert stated, f"{token[0]}\n{text}"
            assert ours == stated.normal(), f"{token[0]}\n{text}"
    assert ends == {"refused", "same", "another"}
