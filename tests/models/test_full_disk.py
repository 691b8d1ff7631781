"""A disk with no room is named as the cause."""

import errno
import os
import resource
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest
from programs import packing_lp
from pyscipopt import Model

from branchtune import read_model
from branchtune._scip.check import model_digest
from branchtune._store.files import Log, WriteError, atomic


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@contextmanager
def no_room():
    """Lets no file grow past 100 bytes, which fails a write as a full disk does."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_write_that_finds_no_room_is_named_and_the_model_is_not_blamed():
    Path("m.lp").write_text(packing_lp(0))
    model = Model()
    model.addVar()
    for write, place in (
        (lambda: read_model("m.lp"), "temporary files in .*TMPDIR"),
        (lambda: model_digest(model), "temporary files in .*TMPDIR"),
        (lambda: Log(Path("log")).add(0, "x" * 200), "0.log"),
    ):
        with pytest.raises(WriteError, match=f"cannot write .*{place}"), no_room():
            write()
    with pytest.raises(WriteError, match="table: the disk is full"), atomic(Path("table")):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
