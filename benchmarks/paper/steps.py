"""The workflow's later steps, for tables that it did not make itself."""

from pathlib import Path

from branchtune import Results
from branchtune._experiment.folder import Jobs
from branchtune._experiment.tables import write_instances
from branchtune._sweep.analysis.cost_column import add_costs
from branchtune._sweep.analysis.tuning import write_analysis
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.solve import solve_share
from branchtune._sweep.tables import write_tables


def both_formats(stem: Path) -> list[Path]:
    return [stem.with_name(f"{stem.name}.{suffix}") for suffix in ("pdf", "png")]


def gather(plan: SweepPlan) -> None:
    """Solves what is not stored yet, and writes the tables."""
    folder = plan.folder
    write_instances(plan, Jobs(1), folder / "instances.parquet", folder / "survey.json")
    solve_share(plan, 0, Jobs(1), rows := folder / "solves" / "0-of-1.parquet")
    tables = {name: folder / f"{name}.parquet" for name in plan.experiment.outputs[0]}
    write_tables(plan, [rows], folder / "manifest.json", **tables)
    add_costs(folder)


def analyse(folder: Path) -> Results:
    summaries = [folder / f"summary.{suffix}" for suffix in ("parquet", "csv", "tex")]
    tables = [folder / f"{name}.parquet" for name in ("generalization", "instance_best")]
    write_analysis(Results(folder), *summaries, *tables, folder / "tuned.json")
    return Results(folder)
