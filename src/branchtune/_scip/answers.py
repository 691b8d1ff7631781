"""Which of SCIP's parameters can change a solve's answer, and not only its time."""

import re

_CAN_CHANGE_THE_ANSWER = re.compile(
    r"^(numerics|limits|exact|certificate|reading|timing|randomization|concurrent|parallel"
    r"|reoptimization|benders|write|visual|expr|nlp|nlpi|solvingphases|pricing/abortfac)\b"
    r"|tol$|tolerance|feastol|epsilon|^lp/(check\w+|solvefreq|solvedepth|\w*iterlim)$"
    r"|^misc/(?!usesymmetry|allow\w+dualreds)|^constraints/(countsols|benders\w*)/(?!sepafreq)"
    r"|assume|/(varbound|consside)relax|checkrelmaxabs|disableenfops|vpadjfacetthresh"
    r"|^constraints/fixedvar/enabled|^presolving/qpkktref/updatequad|^decomposition/\w*benders"
)


def can_change_the_answer(parameter: str) -> bool:
    """Whether a parameter can change what a solve returns, as a limit or tolerance can."""
    return bool(_CAN_CHANGE_THE_ANSWER.search(parameter))
