"""The shape of a sweep's curve, in words."""

from branchtune._sweep.verdict import CurveShape, NumberEffect, Spans

WHY_FLAT = "Most covers tie on directed cutoff, so the other score decides at almost any μ."

_VISIBLE = 1.15
"""A curve that moves by this factor looks as if it mattered, even where the tests cannot tell."""
_NEARLY_ALL = 0.9
"""Weights that span this much of their range single nothing out."""
_MOST_SPANS = 3
_WHOLE_RANGE = [[0, 1]]


def symbol(curve: CurveShape) -> str:
    """The paper's letter for a curve's weight: λ for nodes, and else μ."""
    return "λ" if curve["decision"] == "nodes" else "μ"


def spoken(score: str) -> str:
    """A score's name for a label, with spaces for underscores and without a `file.py:` prefix."""
    return score.rpartition(":")[2].replace("_", " ")


def shape(curve: CurveShape) -> str:
    """A curve's shape in words, by the geometric mean, which a few large trees cannot blur."""
    mu, geometric = symbol(curve), curve["geometric"]
    near_best, near_lowest = geometric["near_best"], geometric["near_lowest"]
    if geometric["is_flat"]:
        return _flat_shape(curve)
    if _width(near_best) < _NEARLY_ALL:
        return f"smallest {_where(near_best, mu)}"
    moves_visibly = geometric["highest"] > _VISIBLE * geometric["lowest"]
    if moves_visibly and _width(near_lowest) < _NEARLY_ALL:
        return f"perhaps smallest {_where(near_lowest, mu)}"
    if near_best == _WHOLE_RANGE:
        return f"no {mu} is clearly best"
    return f"few {mu} are clearly worse"


def _flat_shape(curve: CurveShape) -> str:
    """The words for a curve whose middle is flat, with how far its ends are from that."""
    mu, geometric = symbol(curve), curve["geometric"]
    near_best = geometric["near_best"]
    ratios = {end: cost / geometric["middle"] for end, cost in enumerate(geometric["ends"])}
    jumps = [
        f"{ratio:.2g} times that at {mu} = {end}"
        for end, ratio in ratios.items()
        if not 1 / _VISIBLE <= ratio <= _VISIBLE
    ]
    if jumps:
        return f"flat in the middle, {' and '.join(jumps)}"
    if near_best[-1][1] < 0.05:
        return f"flat, but smallest at {mu} = 0"
    if near_best[0][0] > 0.95:
        return f"flat, but smallest at {mu} = 1"
    if geometric["highest"] > _VISIBLE * geometric["lowest"]:
        return "flat in the middle, but not near the ends"
    if curve["highest"] > _VISIBLE * curve["lowest"]:
        return "flat, except on a few hard instances"
    return "flat"


def shape_over_values(effect: NumberEffect) -> str:
    """Where a sweep's values are best, in words, by the geometric mean."""
    spans, near_best, points = effect["near_best"], effect["points_near_best"], effect["points"]
    name = effect["names"][0].rpartition("/")[2] if spans else "setting"
    if effect["lowest"] == effect["highest"]:
        return f"the same at every {name}"
    if near_best == points:
        return f"no {name} is clearly best"
    if not spans or near_best >= _NEARLY_ALL * points:
        return f"clearly worse at {points - near_best:,} of {points:,} grid points"
    if len(spans) > _MOST_SPANS:
        return f"smallest at scattered {name}"
    stretches = [f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}" for low, high in spans]
    return f"smallest at {name} = {' and '.join(stretches)}"


def _width(spans: Spans) -> float:
    """The total length of some intervals."""
    return sum(end - start for start, end in spans)


def _where(spans: Spans, mu: str) -> str:
    """Some spans of weights in words, such as `for μ ≥ 0.4`."""
    low, high = spans[0][0], spans[-1][1]
    if low == high:
        return f"at {mu} = {low:.3g}"
    has_gaps = _width(spans) < 0.8 * (high - low)
    if (low, high) == (0, 1) or (has_gaps and high - low >= _NEARLY_ALL):
        return f"at scattered {mu}"
    if high == 1:
        extent = f"{mu} ≥ {low:.3g}"
    elif low == 0:
        extent = f"{mu} ≤ {high:.3g}"
    else:
        extent = f"{low:.3g} ≤ {mu} ≤ {high:.3g}"
    return f"for some {extent}" if has_gaps else f"for {extent}"


def finding(curves: list[CurveShape], unit: str) -> str:
    """A sentence on what the best weight saves, in the panel where the weight matters most."""

    def saving(curve: CurveShape) -> float:
        return float(1 - curve["geometric"]["lowest"] / curve["geometric"]["highest"])

    clear = [curve for curve in curves if curve["geometric"]["near_best"] != _WHOLE_RANGE]
    moving = [curve for curve in clear if not curve["geometric"]["is_flat"]]
    if not moving:
        ends = ", except right at an end of its range" if clear else ""
        return f"The weight makes no clear difference to the number of {unit}{ends}."
    most = max(moving, key=saving)
    first, second = map(spoken, most["scores"])
    return (
        f"Between {first} and {second}, the best {symbol(most)} takes {saving(most):.0%} fewer "
        f"{unit} than the worst, by the geometric mean."
    )
