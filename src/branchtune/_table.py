"""The command `table`, from Python."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from branchtune._compare.joined import join
from branchtune._store.results import Results


def table(
    *results: Results | str | PathLike[str] | list[Any],
    subsets: bool = False,
    primal_integral: bool = False,
    output: str | PathLike[str] | None = None,
) -> pd.DataFrame:
    """Joins stored comparisons in one table, with a `set` column, and solves nothing.

    Args:
        *results: What `compare` or `learn` returned, or their folders.
        subsets: Add rows for the affected models and for brackets of time, and a `subset` column.
        primal_integral: Show that column in the LaTeX table too.
        output: A path without its ending, at which to write the table as `.csv` and `.tex`.

    Raises:
        BranchtuneError: If the comparisons' first contenders differ.
    """
    is_one_list = len(results) == 1 and isinstance(results[0], list)
    listed: Any = results[0] if is_one_list else results
    folders = [Path(each.folder if isinstance(each, Results) else each) for each in listed]
    joined = join([folder.expanduser() for folder in folders], subsets, primal_integral)
    if output is not None:
        joined.write(Path(f"{output}.csv"), Path(f"{output}.tex"))
    return joined.rows().to_pandas()
