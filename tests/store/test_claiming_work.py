"""Workers share out work by claims, which end with their processes."""

import json
import os
from functools import partial

from branchtune._common.processes import call_in_children
from branchtune._store.claims import FOLDER, claims_in


def test_each_piece_of_work_is_done_exactly_once(tmp_path):
    def work(worker):
        claims, done = claims_in(tmp_path, worker), []
        while left := [unit for unit in map(str, range(40)) if not (tmp_path / unit).exists()]:
            claims.read_others()
            unit = next((unit for unit in left if not claims.is_taken(unit)), None)
            if unit and claims.take(unit, 1) and not (tmp_path / unit).exists():
                done.append(unit)
                os.sched_yield()
                (tmp_path / unit).touch()
            claims.release()
        return done

    shares = call_in_children([partial(work, worker) for worker in range(4)], 4)
    assert sorted(int(unit) for share in shares for unit in share) == list(range(40))


def test_a_claim_ends_with_its_process_or_on_another_machine_with_its_time(tmp_path):
    assert call_in_children([lambda: claims_in(tmp_path, 1).take("a", 100)], 1) == [True]
    assert claims_in(tmp_path, 0).read_others() == []
    path = tmp_path / FOLDER / "1.json"
    claim, _, process, posted = json.loads(path.read_text())
    for age, is_free in ((0, False), (1000, True)):
        path.write_text(json.dumps([claim, "elsewhere", process, posted - age]))
        assert claims_in(tmp_path, 0).take("a", 1) == is_free
