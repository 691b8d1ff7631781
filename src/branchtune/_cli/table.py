"""Join stored comparisons in one table, without solving anything.

For example: branchtune table results/small results/large --subsets.
"""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the options of `table` to its parser."""
    add = parser.add_argument
    add("results", nargs="+", type=Path, metavar="RESULTS", help="the comparisons' folders")
    add_table_arguments(parser)
    about = "where to write the .csv and the .tex, without the ending (default: results/table)"
    add("--output", metavar="PATH", default="results/table", help=about)


def add_table_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the options that say what a table shows."""
    add = parser.add_argument
    about = "add blocks for the affected models, and for brackets of time"
    add("--subsets", action="store_true", help=about)
    add("--primal-integral", action="store_true", help="add a column with the mean primal integral")


def main(options: argparse.Namespace) -> int:
    """Runs `table`, and returns its exit status."""
    from branchtune._compare.joined import join  # which loads pyarrow

    joined = join(options.results, options.subsets, options.primal_integral)
    csv, latex = Path(f"{options.output}.csv"), Path(f"{options.output}.tex")
    joined.write(csv, latex)
    print(*joined.lines(), f"Wrote {csv} and {latex}.", sep="\n")
    return 0
