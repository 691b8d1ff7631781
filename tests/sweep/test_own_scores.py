"""A cut score from the user's own file."""

import pandas as pd
import pytest
from studies import plan_of, solved

from branchtune import BranchtuneError
from branchtune._sweep.wording.terminal import announce


def with_score(folder, body):
    (file := folder / f"{folder.name}.py").write_text(
        f"def score(model, cuts):\n    return {body}\n"
    )
    return {"samples": 3, "sweeps": [{"name": "E_P", "cuts": [f"{file}:score", "parallelism"]}]}


def test_it_is_obeyed_and_an_edit_is_noticed(tmp_path):
    keys = with_score(tmp_path, "[model.getCutEfficacy(cut) for cut in cuts]")
    own, ours = solved(tmp_path, **keys).runs, solved(tmp_path / "ours", samples=3).runs
    assert ours.groupby("instance")["lp_iterations"].nunique().max() > 1
    pd.testing.assert_frame_equal(own[["nodes", "lp_iterations"]], ours[["nodes", "lp_iterations"]])
    plan = plan_of(tmp_path, **with_score(tmp_path, "[0] * len(cuts)"))
    assert announce(plan)[1] == "Solving 3 instances again, because your code changed."


@pytest.mark.parametrize(("body", "cause"), [("1 / 0", "ZeroDivision"), ("[]", "for each cut")])
def test_a_mistake_in_it_is_shown(tmp_path, body, cause):
    with pytest.raises(BranchtuneError, match=cause):
        solved(tmp_path, **with_score(tmp_path, body))
