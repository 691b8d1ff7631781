"""Files as people save and pack them."""

import bz2
import gzip
import io
import lzma
import re
import struct
import tempfile
import zipfile
from dataclasses import replace
from pathlib import Path

import highspy
import pytest
from programs import agrees, experiment, highs, random_lp, solve
from xopen import xopen

from branchtune import BranchtuneError, read_model
from branchtune._models.reading import parse, read_text, unpack
from branchtune._scip.check import check_model

LP = random_lp(1, continuous=2)


def as_mps(tmp_path, text):
    (tmp_path / "source.lp").write_text(text)
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(tmp_path / "source.lp"))
    solver.writeModel(str(tmp_path / "source.mps"))
    return (tmp_path / "source.mps").read_text()


def outcome(path, content):
    path.write_bytes(content)
    source = read_text(path)
    as_is = check_model(source).as_is
    return solve(experiment(), source if as_is else replace(source, statement=parse(source)))


def zipped(content, *names):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names or ["inside"]:
            archive.writestr(name, content)
    return packed.getvalue()


def in_zstd(content):
    with tempfile.TemporaryDirectory() as folder:
        with xopen(path := Path(folder, "a.zst"), "wb", threads=0) as file:
            file.write(content)
        return path.read_bytes()


def in_frames(content):
    """As pzstd packs: each piece in a frame, after a skippable frame that holds its size."""
    frames = [in_zstd(content[:50]), in_zstd(content[50:])]
    return b"".join(struct.pack("<III", 0x184D2A50, 4, len(frame)) + frame for frame in frames)


def in_pieces(pack):
    """Packs a text as several streams, as bgzip and pbzip2 do."""
    return lambda text: pack(text[:50].encode()) + pack(text[50:].encode())


SAVED = {
    "frames.{}.zst": lambda text: in_frames(text.encode()),
    "pieces.{}.gz": in_pieces(gzip.compress),
    "pieces.{}.bz2": in_pieces(bz2.compress),
    "pieces.{}.xz": in_pieces(lzma.compress),
    "bom.{}": lambda text: text.encode("utf-8-sig"),
    "crlf.{}": lambda text: text.replace("\n", "\r\n").encode(),
    "cr.{}": lambda text: text.replace("\n", "\r").encode(),
    "utf16.{}": lambda text: text.encode("utf-16"),
    "unmarked.{}": lambda text: text.encode("utf-16-be"),
    "latin1.{}": lambda text: text.encode("latin-1"),
    "lower.{}": lambda text: text.lower().encode(),
    "packed.{}.gz": lambda text: gzip.compress(text.encode("utf-16")),
    "packed.{}.bz2": lambda text: bz2.compress(text.encode()),
    "packed.{}.xz": lambda text: lzma.compress(text.encode()),
    "packed.{}.zst": lambda text: in_zstd(text.encode()),
    "utf32.{}": lambda text: text.encode("utf-32"),
    "packed.{}.zip": lambda text: zipped(text.encode()),
    "unpacked_by_a_browser.{}.gz": lambda text: text.encode(),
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
        (
            "a.mps",
            b"NAME\nROWS\n N obj\nCOLUMNS\n x obj 1,5\nRHS\nENDATA\n",
            "line 5: '1,5' is not a number",
        ),
        (
            "a.mps",
            b"NAME\nROWS\n N obj\nCOLUMNS\n x row 1\nRHS\nENDATA\n",
            "line 5: 'row' is not among",
        ),
        ("a.lp", b"Minimize\n x\nSubject To\n x >= y\nEnd\n", "line 4"),
        ("a.lp", b"Minimize\nEnd\n", "no variables"),
        ("a.lp", b"\x7fELF\x01\x00rest", "binary"),
        ("a.lp", b"PK\x03\x04\x00\x00rest", "damaged"),
        ("a.lp.bz2", bz2.compress(LP.encode())[:-9], "truncated"),
        ("a.lp.xz", lzma.compress(LP.encode())[:-9], "truncated"),
        ("a.lp.zst", in_frames(LP.encode())[:-9], "truncated"),
        ("a.lp.zip", zipped(LP, "a.lp", "b.lp"), "holds 2 models"),
        ("a.cip", b"STATISTICS\n", "truncated"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_model_is_named_with_the_cause(tmp_path, name, content, cause):
    with pytest.raises(BranchtuneError, match=f"{name}: .*{cause}"):
        outcome(tmp_path / name, content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress, zipped])
def test_the_size_limit(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(unpack, "MAX_MODEL_BYTES", 2**20)
    with pytest.raises(BranchtuneError, match="limit of 1 MiB"):
        outcome(tmp_path / "a.lp.gz", pack(b" " * 2**21))


def test_other_extensions(tmp_path):
    (tmp_path / "a.lp").write_text(LP)
    read_model(tmp_path / "a.lp").writeProblem(str(tmp_path / "source.cip"))
    contents = {
        "b.cip": (tmp_path / "source.cip").read_bytes(),
        "b.rew": as_mps(tmp_path, LP).encode(),
        "b.rlp": re.sub(r"([-+])(\d)", r"\1 \2", LP).encode(),
        "b.zip": zipped(LP, "folder/model.lp", "folder/README", "__MACOSX/._model.lp"),
    }
    for name, content in contents.items():
        assert agrees(outcome(tmp_path / name, content), highs(LP)), name
