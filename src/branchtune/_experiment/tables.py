"""What every experiment stores, and its later rules read: its instances and its manifest."""

import json
import platform
import shutil
from collections.abc import Sequence
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from branchtune import __version__
from branchtune._common.errors import BranchtuneError
from branchtune._experiment.config import Experiment
from branchtune._experiment.folder import LAST_PLAN, Jobs, Resolved
from branchtune._experiment.plan import Plan, unfinished_check
from branchtune._models import Files, Name
from branchtune._rules.outcome import MEASURES
from branchtune._scip.check import size_of
from branchtune._scip.export import export_problem
from branchtune._store.files import FORMAT_VERSION, atomic, write_json
from branchtune._store.keys import solving_version

_ESCAPES = {
    **{sign: rf"\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[*"},  # after `\\` these would be its options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
P = TypeVar("P", bound=Plan)


class Latex(str):
    """Text that is LaTeX already."""


def escaped(text: str) -> str:
    """Plain text as LaTeX. Text that is LaTeX already stays as it is."""
    return text if isinstance(text, Latex) else text.translate(str.maketrans(_ESCAPES))


def as_latex(
    rows: Sequence[Sequence[str]], environment: str, caption: str = "", note: str = ""
) -> str:
    """A table for the package booktabs, whose first row is its head. Plain text is escaped.

    A row of one cell is a heading over the next ones. Only a longtable can have a caption. A `note`
    stands below the last row.
    """
    head, *body = (" & ".join(map(escaped, row)) + r" \\" for row in rows)
    for position, (heading, *others) in enumerate(rows[1:]):
        if not others:
            spanning = rf"\multicolumn{{{len(rows[0])}}}{{l}}{{\emph{{{escaped(heading)}}}}} \\"
            body[position] = "\\midrule\n" + spanning if position else spanning
    opening = rf"\begin{{{environment}}}{{l{'r' * (len(rows[0]) - 1)}}}"
    if caption:
        opening += "\n" + rf"\caption{{{escaped(caption)}}} \\"
    rule = [r"\midrule", r"\endhead"] if environment == "longtable" else [r"\midrule"]
    lines = [opening, r"\toprule", head, *rule, *body, r"\bottomrule"]
    if note:
        lines.append(rf"\multicolumn{{{len(rows[0])}}}{{l}}{{\footnotesize {escaped(note)}}}")
    return "\n".join([*lines, rf"\end{{{environment}}}", ""])


def as_text_cell(name: str) -> str:
    """A name as a CSV cell, with a leading apostrophe if a spreadsheet would see a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name


def write_table(path: Path, table: pa.Table) -> None:
    """Writes a Parquet file, whole or not at all."""
    with atomic(path) as draft:
        pq.write_table(table, draft)


def read_rows(path: Path) -> list[dict[str, Any]]:
    """The rows of a Parquet file, as dicts."""
    try:
        with path.open("rb") as file:
            return list(pq.ParquetFile(file).read(use_threads=False).to_pylist())
    except (OSError, pa.ArrowInvalid):
        raise BranchtuneError(f"{path}: is missing or damaged; delete it and run again") from None


def write_instances(plan: Plan, jobs: Jobs, instances: Path, survey: Path) -> None:
    """Validates a plan, and writes instances.parquet and survey.json for the later rules."""
    plan.validate()
    rows, held = [], set(plan.held_out)
    for name, record in sorted(plan.records.items()):
        checked = plan.survey.checked.get(plan.identities[name])
        size = checked.size if checked else size_of(plan.problem(name))
        row = {"instance": name, **record, **size._asdict(), "held_out": name in held}
        for column in ("maximize", "objective_constant"):
            row[column] = row.pop(column)  # new columns go last
        rows.append(row)
    write_table(instances, pa.Table.from_pylist(rows))
    for path in (plan.folder / LAST_PLAN, survey):
        plan.resolve(jobs).write(path)
    shutil.rmtree(unfinished_check(plan), ignore_errors=True)


def write_models(plan: Plan, folder: Path) -> None:
    """Exports each instance to `folder` as a model file on which SCIP builds the same trees.

    Where other solvers need another form, an MPS file goes into `for_other_solvers`.
    """
    family = plan.family
    in_order = family.models if isinstance(family, Files) else sorted(plan.records)
    names = [name for name in in_order if name in plan.records]
    for name, stem in _file_stems(names).items():
        exported = export_problem(plan.problem(name), str(name))
        with atomic(folder / f"{stem}.{exported.exact.format}") as draft:
            draft.write_bytes(exported.exact.text)
        if exported.for_other_solvers:
            with atomic(folder / "for_other_solvers" / f"{stem}.mps") as draft:
                draft.write_bytes(exported.for_other_solvers)


def _file_stems(names: Sequence[Name]) -> dict[Name, str]:
    """A file name without extension for each instance, which sorts as the instances do and is
    unique even where letter case is ignored."""
    if all(isinstance(name, int) for name in names):
        digits = len(str(max(names)))
        return {name: str(name).zfill(digits) for name in names}
    stems = [str(name).replace("/", "_") for name in names]
    with_dot = [f"{stem}." for stem in stems]
    are_distinct = len({stem.casefold() for stem in stems}) == len(stems)
    # Where one name starts another, their order would depend on the extensions.
    are_in_order = all(a < b and not b.startswith(a) for a, b in pairwise(with_dot))
    if not (are_distinct and are_in_order):
        digits = len(str(len(stems) - 1))
        stems = [f"{position:0{digits}}_{stem}" for position, stem in enumerate(stems)]
    return dict(zip(names, stems, strict=True))


def write_manifest(plan: Plan, path: Path, counts: dict[str, Any]) -> None:
    """Writes manifest.json, with the experiment's config, versions and `counts`."""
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
        "config": plan.experiment.as_config(),
        "code": plan.code.for_attach(),
        "versions": {
            "branchtune": __version__,
            "solver": plan.solver,
            "solving_code": solving_version("sweep"),
            "python": platform.python_version(),
            **{package: version(package) for package in ("pyscipopt", "numpy", "pyarrow")},
        },
        "fingerprint": plan.fingerprint,
        "solving_key": plan.solving_key,
    }
    write_json(path, manifest)


def read_plan(kind: type[P], keys: dict[str, Any], instances: str, survey: str) -> P:
    """Rebuilds a plan of the class `kind` from the experiment's config `keys`, and the paths of
    instances.parquet and survey.json."""
    stored = json.loads(Path(survey).read_bytes())
    if stored.get("format_version") != FORMAT_VERSION:
        raise BranchtuneError(f"{survey}: is of another release; delete it and run again")
    resolved = Resolved(**stored)
    experiment = kind.keys.model_validate(keys)
    records = {row["instance"]: row for row in read_rows(Path(instances))}
    results = Path(instances).parents[1]
    return kind(experiment, results, resolved, stored_records=records)


def plan_of(kind: type[P], snakemake: Any) -> P:
    """Reads the plan from a Snakemake job's inputs, and raises if the job has another solver than
    the run was planned with."""
    given = snakemake.input
    plan = read_plan(kind, snakemake.params.experiment, given.instances, given.survey)
    require_solver(plan.solver, plan.experiment)
    return plan


def require_solver(planned: str, experiment: Experiment) -> None:
    """Raises if this job's solver is not the one that the run was planned with."""
    installed = experiment.installed_solver()
    if planned != installed:
        raise BranchtuneError(
            f"the run was planned with {planned}, but this job's environment has "
            f"{installed}; start Snakemake from environment.yaml, or leave out --sdm conda"
        )


def measure_columns() -> dict[str, pa.DataType]:
    """The columns that every table of solves has, with their types."""
    return {name: pa.type_for_alias(kind) for name, kind in MEASURES.items()}
