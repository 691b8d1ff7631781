"""What sweeps and races both store: their instances, and their manifest."""

import platform
from importlib.metadata import version
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from branchtune import __version__
from branchtune._experiment.plan import Plan
from branchtune._scip.check import size_of
from branchtune._store.atomic import atomic, write_json
from branchtune._store.format import FORMAT_VERSION
from branchtune._store.keys import solving_version


def write_table(plan: Plan, name: str, table: pa.Table) -> None:
    with atomic(plan.folder / f"{name}.parquet") as draft:
        pq.write_table(table, draft)


def write_instances(plan: Plan) -> None:
    family, rows, held = plan.experiment.instances, [], set(plan.held_out)
    for name, identity in sorted(plan.identities.items()):
        if checked := plan.survey.checked.get(identity):
            record, size = {"sha256": identity}, checked.size
        else:
            record = family.record(plan.experiment.seed, name)
            size = size_of(family.problem(name, record))
        row = {"instance": name, **record, **size._asdict(), "held_out": name in held}
        row["maximize"] = row.pop("maximize")  # new columns go last
        rows.append(row)
    write_table(plan, "instances", pa.Table.from_pylist(rows))


def write_manifest(plan: Plan, counts: dict[str, Any]) -> None:
    survey = plan.survey
    manifest = {
        "format_version": FORMAT_VERSION,
        "instances": len(plan.identities),
        **counts,
        "skipped_files": list(survey.skipped),
        "skipped_because": {name: why for name, why in survey.skipped.items() if why},
        "unreadable_files": survey.unreadable,
        "copies": survey.copies,
        "reading_notes": survey.notes,
        "config": plan.experiment.stored(),
        "versions": {
            "branchtune": __version__,
            "solver": plan.solver,
            "solving_code": solving_version("sweep"),
            "python": platform.python_version(),
            **{package: version(package) for package in ("pyscipopt", "numpy", "pyarrow")},
        },
        "fingerprint": plan.fingerprint,
    }
    write_json(plan.folder / "manifest.json", manifest)
