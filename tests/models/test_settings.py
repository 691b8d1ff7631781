"""Settings files for another SCIP, and misspelt ones."""

from pathlib import Path

import pytest

from branchtune import BranchtuneError
from branchtune._scip.parameters import read_settings


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "name",
    [
        "separating/gmi/freq",
        "heuristics/rins2/freq",
        "branching/mypscost/priority",
        "reading/zplreader/usestartsol",
        "constraints/quadratic/sepafreq",
    ],
)
def test_a_parameter_of_a_plugin_that_scip_lacks_is_skipped(name, capsys):
    Path("a.set").write_text(f"{name} = 5\nconstraints/sos1/SEPAFREQ = 3\n")
    assert read_settings(Path("a.set")) == {"constraints/SOS1/sepafreq": 3}
    assert name in capsys.readouterr().err


@pytest.mark.parametrize(
    "name",
    [
        "seperating/gomory/freq",
        "separating/gomroy/freq",
        "separating/gomory/frq",
        "separating/gomoryfreq",
    ],
)
def test_a_misspelt_parameter_is_refused(name):
    Path("a.set").write_text(f"{name} = 5\n")
    with pytest.raises(BranchtuneError, match=r"line 1: .*did you mean 'separating/gomory/freq'"):
        read_settings(Path("a.set"))
