"""Stored solves are keyed by SOLVING_VERSIONS, so trees may change only together with it.

A correction that moves only some trees raises the format version instead, and its migration
names those trees. After either, or a new solver, `make fingerprints` records the new trees.
"""

import json

import pytest
from every_rule import GENERAL, RULES
from programs import drawn, experiment, knapsacks, lp, packing_lp, solve
from studies import ROOT

from branchtune._models import FAMILIES
from branchtune._scip.run import scip_version
from branchtune._store.files import FORMAT_VERSION
from branchtune._store.keys import SOLVING_VERSIONS

RECORD = ROOT / "tests" / "data" / "fingerprints.json"
VERSION = [SOLVING_VERSIONS, FORMAT_VERSION]
SIZES = {
    "chvatal": {"items": 35, "knapsacks": 2},
    "reverse_chvatal": {"items": 40, "knapsacks": 4},
    "jeroslow": {"variables": [9]},
    "set_cover": {"elements": 60, "sets": 90},
    "auction": {"items": 20, "bids": 60},
    "facility_location": {"customers": 8, "facilities": 6},
    "independent_set": {"vertices": 40, "degree": 10, "graph": "erdos_renyi"},
    "lot_sizing": {"products": 3, "periods": 6},
}
BARE = {"scip": {"preset": "bare"}, "node_limit": 60}


def fingerprints():
    """For each case the nodes and LP iterations, which next to any change in a tree moves."""
    cases = {}
    for rule in RULES:
        of = experiment(knapsacks(24, 3, "reverse_chvatal"), node_limit=60, **rule)
        cases[f"knapsacks {rule}"] = [solve(of, drawn(of, index)) for index in (0, 1)]
    for rule in GENERAL:
        of = experiment(**{"cuts": {"candidates": "none"}, **rule}, **BARE)
        cases[f"file {rule}"] = [solve(of, lp(packing_lp(0)))]
    for family in FAMILIES.keys() - {"files"}:
        of = experiment({"family": family, **SIZES[family]}, node_limit=60)
        cases[family] = [solve(of, drawn(of, 0), seed=seed) for seed in (0, 1)]
    return {
        name: " ".join(f"{each.nodes}/{each.lp_iterations}" for each in outcomes)
        for name, outcomes in sorted(cases.items())
    }


def test_trees_change_only_with_the_solving_version():
    record = json.loads(RECORD.read_text())
    if record["solver"] != scip_version():
        pytest.skip("the fingerprints are the pinned solver's")
    assert record["version"] == VERSION, "run `make fingerprints`"
    assert fingerprints() == record["trees"], "change SOLVING_VERSIONS, and run `make fingerprints`"


if __name__ == "__main__":
    new = {"solver": scip_version(), "version": VERSION, "trees": fingerprints()}
    old = json.loads(RECORD.read_text()) if RECORD.exists() else new
    moved = not old["trees"].items() <= new["trees"].items()
    if moved and (old["solver"], old["version"]) == (new["solver"], new["version"]):
        raise SystemExit("Trees have changed, so change SOLVING_VERSIONS first.")
    RECORD.write_text(json.dumps(new, indent=1) + "\n")
