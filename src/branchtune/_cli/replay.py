"""Solve one instance of a sweep again, and show its decisions and its tree.

With two weights it shows the first decision at which their trees part, which explains a step in a
curve. For example: branchtune replay results/mine 3 --mu 0.4 0.5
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
    add = parser.add_argument
    add("results", type=Path, metavar="RESULTS", help="the experiment's folder")
    add("instance", metavar="INSTANCE", help="its number, or the name of its file")
    add("--mu", nargs="+", type=_weights, default=[None], help="one or two, as 0.3 or a=1,b=2,c=0")
    add("--sweep", help="the sweep's name (default: the first)")
    add("--repeat", type=int, default=0, help="which seed (default: 0)")
    add("--log", action="store_true", help="print SCIP's log")


def _weights(text: str) -> float | dict[str, float]:
    if "=" not in text:
        return float(text)
    return {name: float(weight) for name, weight in (part.split("=") for part in text.split(","))}


def main(options: argparse.Namespace) -> int:
    from branchtune._sweep.replay import replay  # which loads pandas

    if len(options.mu) > 2:
        raise BranchtuneError("--mu takes one weight or two")
    keys = {key: getattr(options, key) for key in ("sweep", "repeat", "log")}
    replays = [replay(options.results, options.instance, mu, **keys) for mu in options.mu]

    def path(suffix: str, *weights: Any) -> Path:
        parts = [options.instance, options.sweep, options.repeat or None, *weights]
        name = re.sub(r"[^\w.]+", "_", "_".join(str(part) for part in parts if part is not None))
        return Path(options.results, "replays", name + suffix)

    for mu, each in zip(options.mu, replays, strict=True):
        write_text(table := path(".csv", mu), each.decisions.to_csv(index=False))
        made = f"{count(len(each.nodes), 'node')} ({each.status})"
        print(f"{each.title}: {made}, and {count(len(each.decisions), 'decision')} in {table}")
    first, *others = replays
    if others and (row := first.first_difference(others[0])) is None:
        print("They decide alike wherever branchtune decides.")
    elif others:
        for each in replays:
            _print_decision(each.title, each.decisions.iloc[row])
    first.draw(picture := path(".png", *options.mu), *others)
    print(f"Picture: {picture}")
    return 0


def _print_decision(title: str, decision: Any) -> None:
    print(f"{title}, where they part ({decision.decision} at node {decision.node}):")
    ranked = sorted(zip(decision.scores, decision.candidates, strict=True), key=lambda c: -c[0])
    for place, (score, name) in enumerate(ranked):
        if place < _SHOWN_CANDIDATES or name in decision.choice:
            print(f"  {'chosen' if name in decision.choice else '':6} {score:9.5g}  {name}")
