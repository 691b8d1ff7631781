import gzip
import re

import highspy
import numpy as np
import pytest
from programs import agrees, drawn, experiment, highs, knapsacks, packing_lp, random_lp, solve

from branchtune import BranchtuneError
from branchtune._instances import Files, modelfile
from branchtune._instances.modelfile import read_model
from branchtune._scip import check_model

LP = random_lp(1, continuous=2)


def test_knapsacks_are_the_papers():
    of = experiment(knapsacks(100, 10, "reverse_chvatal"))
    problems = [drawn(of, index) for index in range(100)]
    weights = np.array([problem.weights for problem in problems])
    assert (np.diff(weights) <= 0).all()
    assert (weights.mean(), weights.std()) == pytest.approx((49.5, 2.02), abs=0.06)
    for problem in problems:
        assert problem.profits == problem.weights[::-1]
        assert problem.capacities == [sum(problem.weights) // 20 + k for k in range(10)]


def test_an_instance_depends_on_seed_distribution_and_index_alone():
    first = drawn(experiment(knapsacks(35, 2)), 3)
    assert first.profits == first.weights
    assert first == drawn(experiment(knapsacks(35, 2), name="other", samples=500), 3)
    assert first != drawn(experiment(knapsacks(35, 2), seed=1), 3)
    assert first != drawn(experiment(knapsacks(35, 2)), 4)


def as_mps(tmp_path, text):
    (tmp_path / "source.lp").write_text(text)
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(tmp_path / "source.lp"))
    solver.writeModel(str(tmp_path / "source.mps"))
    return (tmp_path / "source.mps").read_text()


def outcome(path, content):
    path.write_bytes(content)
    model = read_model(path)
    check_model(model)
    return solve(experiment(), model)


SAVED = {
    "bom.{}": lambda text: text.encode("utf-8-sig"),
    "crlf.{}": lambda text: text.replace("\n", "\r\n").encode(),
    "cr.{}": lambda text: text.replace("\n", "\r").encode(),
    "utf16.{}": lambda text: text.encode("utf-16"),
    "unmarked.{}": lambda text: text.encode("utf-16-be"),
    "latin1.{}": lambda text: text.encode("latin-1"),
    "lower.{}": lambda text: text.lower().encode(),
    "packed.{}.gz": lambda text: gzip.compress(text.encode("utf-16")),
    "é {{a}} $HOME [1].{}.GZ": lambda text: gzip.compress(text.encode()),
    "subscripts.{}": lambda text: re.sub(r"\bx(\d)", r"x[\1,-1]", text).encode(),
    "accents.{}": lambda text: re.sub(r"\bx(\d)", r"é\1", text).encode("latin-1"),
}


@pytest.mark.parametrize("kind", ["lp", "mps"])
@pytest.mark.parametrize("name", SAVED)
def test_files_as_people_save_them(tmp_path, kind, name):
    text = f"\\ café\n{LP}" if kind == "lp" else f"* café\n{as_mps(tmp_path, LP)}"
    clean = outcome(tmp_path / f"clean.{kind}", text.encode())
    assert agrees(clean, highs(LP))
    assert outcome(tmp_path / name.format(kind.upper()), SAVED[name](text)) == clean


def test_fixed_mps_with_spaces_in_names(tmp_path):
    lines = [
        "NAME          TINY",
        "OBJSENSE MAXIMIZE",
        "ROWS",
        " N  PROFIT",
        " L  MY ROW",
        "COLUMNS",
        "    MY VAR    PROFIT             3.0   MY ROW             2.0",
        "RHS",
        "    RHS       MY ROW             7.0   PROFIT            -1.0",
        "ENDATA",
    ]
    assert outcome(tmp_path / "a.mps", "\n".join(lines).encode()).objective == 11.5


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.lp", b" \n", "empty"),
        ("a.lp", LP[:150].encode(), "truncated"),
        ("a.lp.gz", gzip.compress(LP.encode())[:-9], "truncated"),
        ("a.mps", b"NAME\nROWS\n N obj\nCOLUMNS\n x obj 1\n", "truncated"),
        ("a.mps", b"NAME\nROWS\n N obj\nCOLUMNS\n x obj 1,5\nRHS\nENDATA\n", "end in a number"),
        ("a.mps", b"NAME\nROWS\n N obj\nCOLUMNS\n x row 1\nRHS\nENDATA\n", "ignored"),
        (
            "a.mps",
            b"NAME\nROWS\n N o\nCOLUMNS\n x o 1\nRHS\nQUADOBJ\n x x 2\nENDATA\n",
            "unsupported",
        ),
        ("a.lp", b"Minimize\n x + [ x ^ 2 ] / 2\nSubject To\n x >= 1\nEnd\n", "unsupported"),
        ("a.lp", b"Minimize\n x\nSubject To\n x >= y\nEnd\n", "line 4"),
        ("a.lp", b"the end\n", "no variables"),
        ("a.lp", b"PK\x03\x04\x00\x00rest", "binary"),
    ],
)
def test_a_bad_model_is_named_with_the_cause(tmp_path, name, content, cause):
    with pytest.raises(BranchtuneError, match=f"{name}: .*{cause}"):
        outcome(tmp_path / name, content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(modelfile, "MAX_MODEL_BYTES", 2**20)
    with pytest.raises(BranchtuneError, match="limit of 1 MiB"):
        outcome(tmp_path / "a.lp.gz", pack(b" " * 2**21))


def test_finding_files(tmp_path):
    for name in ("[a]/m.lp", "[a]/M2.LP", "[a]/notes.txt", "[a]/._m.lp", "b/m.lp"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(packing_lp(0))
    folder = Files(family="files", path=str(tmp_path / "[a]"))
    assert (list(folder.models), folder.skipped()) == (["M2.LP", "m.lp"], ["._m.lp", "notes.txt"])
    assert len(folder.identities(0, 1)) == 1
    assert list(Files(family="files", path=f"{tmp_path}/*/m.lp").models) == ["[a]/m.lp", "b/m.lp"]
