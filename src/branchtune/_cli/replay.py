"""Solve one instance of a sweep again, and show its decisions and its tree.

With two weights or values it shows the first decision at which their trees part, which explains a
step in a curve. For example: branchtune replay results/mine 3 --mu 0.4 0.5
"""

import argparse
import re
from pathlib import Path
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._common.numbers import count
from branchtune._store.files import write_text

_SHOWN_CANDIDATES = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the options of `replay` to its parser."""
    add = parser.add_argument
    add("results", type=Path, metavar="RESULTS", help="the experiment's folder")
    add("instance", metavar="INSTANCE", help="its number, or the name of its file")
    add(
        "--mu",
        nargs="+",
        type=_weights,
        default=[None],
        help="one weight or two, each like 0.3 or efficacy=1,parallelism=2",
    )
    add(
        "--values",
        nargs="+",
        type=_values,
        default=[{}],
        help="one point or two, each like u=0.5 or u=1,k=2",
    )
    add("--sweep", help="the sweep's name (default: the first that has those values)")
    add("--repeat", type=int, default=0, help="which seed (default: 0)")
    add("--log", action="store_true", help="print SCIP's log")


def _weights(text: str) -> float | dict[str, float]:
    if "=" not in text:
        return float(text)
    return {name: float(weight) for name, weight in (part.split("=") for part in text.split(","))}


def _values(text: str) -> dict[str, float]:
    """The numbers by name in a word such as `u=0.5,k=2`."""
    values: dict[str, float] = {}
    for part in text.split(","):
        name, _, number = (word.strip() for word in part.partition("="))
        try:
            values[name] = int(number) if re.fullmatch(r"[+-]?\d+", number) else float(number)
        except ValueError:
            raise argparse.ArgumentTypeError(f"should be like u=0.5, not {part!r:.60}") from None
    return values


def _points(options: argparse.Namespace) -> list[tuple[Any, dict[str, float]]]:
    """The weights and values of each replay. What is given once holds for both."""
    if len(options.mu) > 2:
        raise BranchtuneError("--mu takes one weight or two")
    if len(options.values) > 2:
        raise BranchtuneError("--values takes one word or two; join several names as u=1,k=2")
    first, last = ((options.mu[end], options.values[end]) for end in (0, -1))
    return [first] if len(options.mu) == len(options.values) == 1 else [first, last]


def _path(options: argparse.Namespace, suffix: str, *points: tuple[Any, dict[str, float]]) -> Path:
    """The file in `replays` for the weights and values of some replays."""
    parts = [options.instance, options.sweep, options.repeat or None]
    for mu, values in points:
        parts.append(mu)
        for name, number in values.items():
            parts += [name, f"minus_{-number}" if number < 0 else number]
    name = re.sub(r"[^\w.]+", "_", "_".join(str(part) for part in parts if part is not None))
    return Path(options.results, "replays", name + suffix)


def main(options: argparse.Namespace) -> int:
    """Replays one solve or two, and writes their decisions and a picture of their trees."""
    from branchtune._sweep.replay import replay  # which loads pandas

    keys = {key: getattr(options, key) for key in ("sweep", "repeat", "log")}
    points = _points(options)
    replays = [
        replay(options.results, options.instance, mu, values=values, **keys)
        for mu, values in points
    ]
    for point, each in zip(points, replays, strict=True):
        write_text(table := _path(options, ".csv", point), each.decisions.to_csv(index=False))
        made = f"{count(len(each.nodes), 'node')} ({each.status})"
        print(f"{each.title}: {made}, and {count(len(each.decisions), 'decision')} in {table}")
    first, *others = replays
    if others and (row := first.first_difference(others[0])) is None:
        print("They decide alike wherever branchtune decides.")
    elif others:
        for each in replays:
            _print_decision(each.title, each.decisions.iloc[row])
    first.draw(picture := _path(options, ".png", *points), *others)
    print(f"Picture: {picture}")
    return 0


def _print_decision(title: str, decision: Any) -> None:
    """Prints one decision's best candidates, and which were chosen."""
    print(f"{title}, where they part ({decision.decision} at node {decision.node}):")
    ranked = sorted(zip(decision.scores, decision.candidates, strict=True), key=lambda c: -c[0])
    for place, (score, name) in enumerate(ranked):
        if place < _SHOWN_CANDIDATES or name in decision.choice:
            print(f"  {'chosen' if name in decision.choice else '':6} {score:9.5g}  {name}")
