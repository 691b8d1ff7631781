"""Reads a config's YAML file, and refuses one that is broken, ambiguous or too large."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import yaml

from branchtune._common.errors import BranchtuneError
from branchtune._models.reading.text import text_of

MAX_BYTES = 2**20
MAX_NESTING = 20
MAX_VALUES = 100_000


class _Loader(yaml.SafeLoader):
    """A YAML loader that refuses a key which is given twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        """Refuses a key that appears twice, where YAML parsers let the last one win."""
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key {key.value!r} appears twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


# A name such as 2026-01-31 is text.
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


def read_yaml(path: Path) -> dict[str, Any]:
    """The mapping that a file holds, which is empty if the file is."""
    text = text_of(path, MAX_BYTES, legacy=False)
    try:
        _check_characters(text)
        _check_size(text)
        content = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise BranchtuneError(f"{path}: {line}broken YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise BranchtuneError(f"{path}: {str(error).splitlines()[0]}") from None
    if not isinstance(content, dict | None):
        raise BranchtuneError(f"{path}: should be a mapping of keys to values")
    return content or {}


def _check_characters(text: str) -> None:
    """Raises if the text had bytes that are not UTF-8, other than in comments.

    A legacy code page is harmless in comments. In a path or a name it would be a guess.
    """
    for number, line in enumerate(text.split("\n"), 1):
        if "\N{REPLACEMENT CHARACTER}" in line.partition("#")[0]:
            raise ValueError(f"line {number} is not UTF-8; save the file as UTF-8")


def _check_size(text: str) -> None:
    """Raises if the YAML is nested too deeply, or has too many values once aliases are expanded.

    It builds none of the values.
    """
    total = 0
    anchored: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, yaml.SafeLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, total))
            anchored[event.anchor] = MAX_VALUES  # until it ends, an alias to it is endless
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            anchored[anchor] = total - before
        if isinstance(event, yaml.AliasEvent):
            total += anchored.get(event.anchor, 1)
        else:
            total += 1
        if len(opened) > MAX_NESTING:
            raise ValueError(f"is nested deeper than the limit of {MAX_NESTING} levels")
        if total > MAX_VALUES:
            raise ValueError(f"holds more than the limit of {MAX_VALUES:,} values")
