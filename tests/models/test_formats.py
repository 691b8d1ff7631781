"""The formats that SCIP alone reads, names that give no format, and the first check."""

import gzip
import lzma
from contextlib import suppress
from dataclasses import replace

import pytest
from programs import highs, packing_lp
from pyscipopt import Model
from studies import plan_of, write_models

from branchtune import BranchtuneError, read_model
from branchtune._experiment import survey as checker
from branchtune._models.reading import parse, read_text

NL = """g3 1 1 0
 2 1 1 0 0
 0 0
 0 0
 0 0 0
 0 0 0 1
 0 2 0 0 0
 2 2
 0 0
 0 0 0 0 0
C0
n0
O0 1
n0
r
1 7
b
0 0 9
0 0 9
k1
1
J0 2
0 2
1 3
G0 2
0 3
1 5
"""
TEXTS = {
    "m.nl": (NL, 11),
    "m.opb": ("* #variable= 2 #constraint= 1\nmin: +3 x1 +5 x2 ;\n+1 x1 +1 x2 >= 1 ;\n", 3),
    "m.wbo": ("* #variable= 1 #constraint= 2\nsoft: 9 ;\n[2] +1 x1 >= 1 ;\n[4] -1 x1 >= 0 ;\n", 2),
    "m.cnf": ("p cnf 2 2\n1 2 0\n-1 0\n", 0),
    "m.pip": ("Maximize\n obj: x\nSubject to\n c: x^2 <= 10\nGeneral\n x\nEnd\n", 3),
    "m.fzn": ("var 0..9: x;\nconstraint int_lin_le([2], [x], 7);\nsolve maximize x;\n", 3),
}


def optimum(path):
    model = read_model(path)
    model.hideOutput()
    model.optimize()
    return model.getObjVal()


@pytest.mark.parametrize("name", TEXTS)
def test_scips_other_formats_plain_and_as_windows_saves_them(tmp_path, name):
    text, expected = TEXTS[name]
    (tmp_path / name).write_text(text)
    saved = gzip.compress(text.replace("\n", "\r\n").encode("utf-16"))
    (packed := tmp_path / f"{name.upper()}.gz").write_bytes(saved)
    assert optimum(tmp_path / name) == optimum(packed) == pytest.approx(expected)


WHOLE = {name: text for name, (text, _) in TEXTS.items() if name != "m.pip"} | {
    "long.opb": "* #variable= 3 #constraint= 3\nmin: +1 x1 +20 x2 +400 x3 ;\n"
    + "".join(f"+1 x{n} >= 1 ;\n" for n in (1, 2, 3)),
    "long.fzn": "var 0..90: x;\nvar 0..90: y;\nconstraint int_lin_le([2, 1], [x, y], 70);\n"
    "constraint int_lin_le([1], [x], 12);\nsolve maximize x;\n",
}


def value_or_refusal(path, text):
    path.write_text(text)
    try:
        return optimum(path)
    except BranchtuneError as error:
        assert path.name in str(error)
        return None


@pytest.mark.parametrize("name", WHOLE)
def test_a_file_that_is_cut_anywhere_is_refused_or_still_whole(tmp_path, name):
    text, path = WHOLE[name], tmp_path / name
    whole = value_or_refusal(path, text)
    assert whole is not None
    assert {value_or_refusal(path, text[:end]) for end in range(len(text))} <= {None, whole}


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("long.opb", "+20", "+2,0"),
        ("long.opb", "x1 >= 1 ;", "x1 >= 1"),
        ("long.opb", "+1 x2 >= 1 ;\n", ""),
        ("long.fzn", "[2, 1]", "[2,5, 1]"),
        ("long.fzn", "70);", "70)"),
        ("long.fzn", "constraint int", "constrain int"),
        ("m.nl", "1 7", "1 7,5"),
        ("m.nl", "J0 2\n0 2\n1 3\n", ""),
        ("m.cnf", "-1 0", "-1x 0"),
    ],
)
def test_damage_is_refused(tmp_path, name, old, new):
    assert value_or_refusal(tmp_path / name, WHOLE[name].replace(old, new)) is None


@pytest.mark.parametrize("name", ["long.opb", "long.fzn"])
def test_several_statements_on_a_line_all_count(tmp_path, name):
    text, path = WHOLE[name], tmp_path / name
    assert value_or_refusal(path, text.replace(";\n", "; ")) == value_or_refusal(path, text)


@pytest.mark.parametrize(
    "names", [("x", "x"), ("x", "~x"), ("a>b", "a"), ("a b", "[c];"), ("", "")]
)
def test_a_cip_file_with_awkward_names_is_refused_or_right(tmp_path, names):
    model = Model()
    first, second = (model.addVar(name or " ", "I", ub=9, obj=-1) for name in names)
    model.addCons(first <= 2)
    model.addCons(second <= 5)
    model.writeProblem(str(path := tmp_path / "m.cip"), verbose=False)
    assert value_or_refusal(path, path.read_text()) in (None, -7)
    model.writeProblem(str(path), genericnames=True, verbose=False)
    assert optimum(path) == -7


def test_a_cip_file_may_have_spaces_at_the_ends_of_its_lines(tmp_path):
    (model := Model()).addCons(2 * model.addVar(vtype="I", obj=-1) <= 7)
    model.writeProblem(str(path := tmp_path / "m.cip"), verbose=False)
    path.write_text(path.read_text().replace("\n", " \n"))
    (read := read_model(path)).optimize()
    assert read.getObjVal() == -3


def test_an_nl_file_has_the_names_that_lie_beside_it(tmp_path):
    for suffix, text in {"nl": NL, "col": "apples\npears\n", "row": "c\no\n"}.items():
        (tmp_path / f"fruit.{suffix}").write_text(text)
    model = read_model(tmp_path / "fruit.nl")
    assert {v.name for v in model.getVars()} == {"apples", "pears"}


@pytest.mark.parametrize(
    ("name", "comment"), [("m.opb", "* a"), ("m.fzn", "% a"), ("m.cnf", "c a")]
)
def test_a_copy_with_a_comment_is_a_copy(tmp_path, name, comment):
    (tmp_path / name).write_text(WHOLE[name])
    (tmp_path / f"copy_{name}").write_text(f"{WHOLE[name]}{comment}\n")
    plan = plan_of(tmp_path, instances={"family": "files", "path": str(tmp_path)}, samples=None)
    assert (len(plan.identities), len(plan.survey.copies)) == (1, 1)


@pytest.mark.parametrize("unit", ["min 0 max 1\n", "\n", " ", "1", "a", "=[,", "x +", "[", "1 x "])
@pytest.mark.parametrize("suffix", ["", ".lp", ".mps", ".cip", *(name[1:] for name in TEXTS)])
def test_no_text_makes_a_pattern_backtrack(tmp_path, unit, suffix):
    """A pattern that is quadratic or worse would run into the tests' time limit."""
    (path := tmp_path / f"stray{suffix}").write_text(f"min \nst\n{unit * 100_000}!;\nEND\n")
    with suppress(BranchtuneError):
        source = read_text(path)
        assert source.format in ("cip", "pip") or parse(source) is None, "it is no model"


def test_a_stochastic_program_is_its_three_files(tmp_path):
    core = "NAME a\nROWS\n N cost\n L cap\n G need\n"
    core += "COLUMNS\n x cost 1 cap 1\n x need 1\n y cost 3 need 1\n"
    outcomes = "".join(f" rhs need {demand} second 0.5\n" for demand in (2, 6))
    for suffix, text in {
        "smps": "a.cor\na.tim\na.sto\n",
        "cor": f"{core}RHS\n rhs cap 9 need 4\nENDATA\n",
        "tim": "TIME a\nPERIODS\n x cap first\n y need second\nENDATA\n",
        "sto": f"STOCH a\nINDEP DISCRETE\n{outcomes}ENDATA\n",
    }.items():
        (tmp_path / f"a.{suffix}").write_text(text)
    assert optimum(tmp_path / "a.smps") == pytest.approx(6)
    for name in ("packed.smps.gz", "packed.smps"):
        (tmp_path / name).write_bytes(gzip.compress((tmp_path / "a.smps").read_bytes()))
        assert optimum(tmp_path / name) == pytest.approx(6)


@pytest.mark.parametrize("name", [*TEXTS, "m.osil", "m.smps", "notes.gz"])
def test_what_is_no_model_is_named(tmp_path, name):
    (tmp_path / name).write_bytes(gzip.compress(b"Dear all,\nplease find the model attached.\n"))
    instances = {"family": "files", "path": str(tmp_path / name)}
    with pytest.raises(BranchtuneError, match=name):
        plan_of(tmp_path, instances=instances, samples=None).validate()


@pytest.mark.parametrize("kind", ["lp", "mps"])
@pytest.mark.parametrize("name", ["air03", "air03.gz", "n48_p0.5.xz"])
def test_the_content_says_the_format_where_the_name_does_not(tmp_path, kind, name):
    (tmp_path / "m.lp").write_text(text := packing_lp(1, 8, 2))
    read_model(tmp_path / "m.lp").writeProblem(str(written := tmp_path / f"written.{kind}"))
    pack = {"gz": gzip.compress, "xz": lzma.compress}.get(name[-2:], bytes)
    (tmp_path / name).write_bytes(pack(written.read_bytes()))
    assert optimum(tmp_path / name) == pytest.approx(highs(text)[1])


def test_a_check_that_was_stopped_goes_on_where_it_was(tmp_path, monkeypatch):
    keys = {"instances": write_models(tmp_path / "models", 6), "samples": None}
    check, in_processes, log = checker.check_model, checker._in_processes, tmp_path / "checked"

    def noted(source):
        with log.open("a") as file:
            file.write(f"{source.name}\n")
        return check(source)

    def stopped(function, names, cores):
        yield from in_processes(function, names[:4], cores)
        raise KeyboardInterrupt

    for name, value in {"check_model": noted, "_SMALL": 0, "KEEP_AFTER": 0}.items():
        monkeypatch.setattr(checker, name, value)
    with monkeypatch.context() as patches, pytest.raises(KeyboardInterrupt):
        patches.setattr(checker, "_in_processes", stopped)
        replace(plan_of(tmp_path, **keys), cores=2).validate()
    (plan := replace(plan_of(tmp_path, **keys), cores=2)).validate()
    assert len(plan.identities) == len(log.read_text().splitlines()) == 6
