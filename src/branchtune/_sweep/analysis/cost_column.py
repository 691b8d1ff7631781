"""Adds to a sweep's tables what only all of its solves together can tell."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from branchtune._rules.outcome import WRONG
from branchtune._store.files import atomic
from branchtune._store.results import Results
from branchtune._sweep.analysis.costs import CostMatrix

ROWS_AT_ONCE = 50_000


def add_costs(folder: Path) -> None:
    """Adds the column `cost` to a sweep's tables of solves, and sets the status `wrong` where
    another solve refutes a row's answer."""
    costs = CostMatrix(Results(folder))
    tables = {"runs": costs.runs, "baseline": costs.results.baseline}
    tables["scips_rule"] = pd.read_parquet(folder / "scips_rule.parquet")
    for name, table in tables.items():
        statuses, charged = table["status"].to_numpy(object), np.zeros(0)
        if len(table):
            statuses, charged = np.where(costs.wrong(table), WRONG, statuses), costs.charged(table)
        _rewrite(folder / f"{name}.parquet", statuses, charged)


def _rewrite(path: Path, statuses: np.ndarray, costs: np.ndarray) -> None:
    """Rewrites a Parquet table with new statuses and a column `cost`, in batches to save memory."""
    file, start = pq.ParquetFile(path), 0
    schema = file.schema_arrow.append(pa.field("cost", pa.float64()))
    with atomic(path) as draft, pq.ParquetWriter(draft, schema) as writer:
        for batch in file.iter_batches(ROWS_AT_ONCE):
            rows = slice(start, start + len(batch))
            columns = dict(zip(batch.schema.names, batch.columns, strict=True))
            columns |= {"status": statuses[rows], "cost": costs[rows]}
            writer.write_batch(pa.record_batch(columns, schema=schema))
            start = rows.stop
