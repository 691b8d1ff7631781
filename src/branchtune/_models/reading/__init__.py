"""What a model file says, read strictly and without SCIP: each token counts or is refused."""

from branchtune._common.errors import BranchtuneError
from branchtune._models.reading.lp import parse_lp
from branchtune._models.reading.mps import parse_mps
from branchtune._models.reading.statement import Constraint, Malformed, Statement
from branchtune._models.reading.unpack import ModelText, is_model, read_text, why_skipped

__all__ = ["Constraint", "ModelText", "Statement", "is_model", "parse", "read_text", "why_skipped"]


def parse(source: ModelText) -> Statement:
    """Parses an LP or MPS file's text into its variables, objective and constraints.

    A mistake is raised with the file's name and line.
    """
    text = source.text.decode()
    try:
        if source.format == "mps":
            return parse_mps(text)
        return parse_lp(text, from_gurobi=source.format == "rlp")
    except Malformed as error:
        raise BranchtuneError(f"{source.name}: {error}") from None
