"""Reads start solutions as SCIP, Gurobi, CPLEX and HiGHS write them."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from xml.etree import ElementTree

from branchtune._models.reading.statement import number
from branchtune._models.reading.text import PACKINGS, decode, naming, text_of
from branchtune._models.reading.unpack import MAX_MODEL_BYTES, Start

_NAME = re.compile(rf"([^.].*)\.(sol|mst)(\.(?:{'|'.join(PACKINGS)}))?", re.IGNORECASE | re.DOTALL)
_HEADING = re.compile(
    r"=obj=|=+$|objective value:|solution status:|primal solution|log started"
    r"|variable name\s+solution value|all other variables",
    re.IGNORECASE,
)
_NO_SOLUTION = re.compile(r"no solution available|=infeas=", re.IGNORECASE)
_HIGHS_HEADING = re.compile(r"#\s+[a-z]", re.IGNORECASE)

Entry = tuple[str, str, str]
"""Where a value stands in its file, its variable, and its text."""


def start_files(folder: Path) -> dict[str, Path]:
    """The start solution files in a folder, by name without `.sol`, `.mst` or a suffix like `.gz`.

    Of several for one model, a solution goes before an `.mst` file.
    """
    with naming(folder):
        paths = sorted(folder.expanduser().iterdir())
    starts = {}
    for extension in ("mst", "sol"):
        for path in paths:
            match = _NAME.fullmatch(path.name)
            if match and match[2].lower() == extension:
                starts[match[1]] = path
    return starts


def read_start(path: Path) -> Start:
    """Reads a start solution from a file of SCIP, Gurobi, CPLEX or HiGHS, told apart by content."""
    text = text_of(path, MAX_MODEL_BYTES)
    values: dict[str, float] = {}
    is_partial = bool(re.search(r"(?i)\.mst(\.\w+)?$", path.name))
    with naming(path):
        for place, name, value_text in _entries(text):
            if value_text.lower() == "unknown":  # how SCIP writes a partial solution
                is_partial = True
                continue
            try:
                value = number(value_text, finite=True)
            except ValueError:
                raise ValueError(
                    f"{place}: expected a number for {name[:60]!r}, not {value_text[:40]!r}"
                ) from None
            if values.setdefault(name, value) != value:
                raise ValueError(f"{place}: {name[:60]!r} has had another value already")
    return Start(str(path), tuple(values.items()), is_partial)


def values_for(start: Start, variables: Iterable[str]) -> dict[str, float]:
    """A start solution's values, keyed by the names that the model has for its `variables`.

    Raises ValueError if the solution names a variable that the model lacks.
    """
    names = list(variables)
    known = {spelling: name for name in names for spelling in _other_spellings(name)}
    known.update(zip(names, names, strict=True))
    values = {}
    for name, value in start.values:
        if name in known:
            values[known[name]] = value
        elif not name.startswith("#"):  # or it is a comment that looks like a value
            raise ValueError(f"lacks the start solution's variable {name!r}, of {start.path}")
    return values


def _other_spellings(name: str) -> Iterator[str]:
    """Yields the names under which solvers write a variable that has a space or is not ASCII."""
    if " " in name:
        yield name.replace(" ", "_")  # by SCIP
    if not name.isascii():
        as_latin1 = name.encode().decode("latin-1")  # by CPLEX
        yield decode(as_latin1.encode())


def _entries(text: str) -> Iterator[Entry]:
    """The variables' values in a solution file of any solver that we read."""
    beginning = text.lstrip()[:200].lower()
    if not beginning:
        raise ValueError("the file is empty")
    if beginning.startswith("<"):
        return _of_cplex(text)
    if beginning.startswith("{"):
        raise ValueError("is JSON, which is not read; write the solution to a name ending in .sol")
    numbered = enumerate(map(str.strip, text.split("\n")), 1)
    lines = [(f"line {position}", line) for position, line in numbered if line]
    if beginning.startswith("model status"):
        return _of_highs(lines)
    if re.match(r"columns\s+index\s", beginning):
        return _of_highs_table(lines)
    return _of_scip_or_gurobi(lines)


def _of_scip_or_gurobi(lines: list[tuple[str, str]]) -> Iterator[Entry]:
    """Yields the values of a SCIP, Gurobi or MIPLIB solution, with a name and a value per line."""
    for place, line in lines:
        if _NO_SOLUTION.match(line):
            raise ValueError("says that there is no solution")
        if not (_HEADING.match(line) or _is_comment(line)):
            yield _name_and_value(place, line)


def _is_comment(line: str) -> bool:
    """Whether a line of a solution file is a comment, and not a variable whose name starts with
    `#`."""
    if not line.startswith("#"):
        return False
    words = line.partition("(obj:")[0].split()
    return len(words) != 2 or not (_is_number(words[1]) or words[1] == "unknown")


def _name_and_value(place: str, line: str) -> Entry:
    words = line.split()
    if len(words) < 2:
        raise ValueError(f"{place}: expected a name and a number in {line[:60]!r}")
    return place, words[0], words[1]


def _of_cplex(text: str) -> Iterator[Entry]:
    """Yields the variables' values in a CPLEX XML file, from its first solution or start."""
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise ValueError(f"is not whole XML, as CPLEX writes it: {error}") from None
    variables = root.find(".//variables")
    if not root.tag.startswith("CPLEXSolution") or variables is None:
        raise ValueError("is XML, but no solution as CPLEX writes it")
    for position, variable in enumerate(variables.iter("variable"), 1):
        yield f"variable {position}", variable.get("name", ""), variable.get("value", "")


def _of_highs(lines: list[tuple[str, str]]) -> Iterator[Entry]:
    """Yields the variables' values in a HiGHS solution of the raw or the sparse style."""
    primal = list(takewhile(lambda entry: not entry[1].lower().startswith("# dual"), lines))
    for position, (_, line) in enumerate(primal):
        heading = re.fullmatch(r"(?i)#\s*columns\s+-?(\d+).*", line)  # negative in the sparse style
        if not heading:
            continue
        following = primal[position + 1 :]
        columns = list(takewhile(lambda entry: not _HIGHS_HEADING.match(entry[1]), following))
        if len(columns) != int(heading[1]):
            raise ValueError(
                f"has {len(columns):,} values and announces {int(heading[1]):,}, "
                "so it is truncated or damaged"
            )
        return (_name_and_value(*column) for column in columns)
    raise ValueError("is from HiGHS, and holds no solution")


def _of_highs_table(lines: list[tuple[str, str]]) -> Iterator[Entry]:
    """Yields the variables' values in a HiGHS solution of the pretty style.

    A line has the index, both bounds and the value, and the name last.
    """
    for place, line in lines[2:]:
        if line.lower() == "rows":
            return
        *cells, name = line.split()
        numbers = [cell for cell in cells if _is_number(cell)]
        if len(numbers) < 4:
            raise ValueError(f"{place}: is from HiGHS, and has no value in {line[:60]!r}")
        yield place, name, numbers[3]
    raise ValueError("is from HiGHS and has no `Rows`, so it is truncated")


def _is_number(text: str) -> bool:
    with suppress(ValueError):
        number(text)
        return True
    return False
