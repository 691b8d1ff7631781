"""Reads the names, numbers and sums of the LP format."""

import re
from collections.abc import Callable, Iterable
from operator import add

from branchtune._models.reading.statement import Malformed, Product, number

UNSIGNED = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
VALUE = rf"[-+]?\s*(?:{UNSIGNED}|(?i:inf(?:inity)?))(?![^\s<>=])"
SENSE = r"(?:[<>]=?|=[<>=]?)"

_NOT_IN_NAMES = r"\s+\-*^<>=:\[\]\u2010-\u2015\u2212\u2264\u2265\xd7"
_SUBSCRIPT = r"\[(?:[^\s\[\]]|\[(?:[^\s\[\]]|\[[^\s\[\]]*+\])*+\])*+\]"
_SIGNED_NUMBERS = re.compile(r"(?:[-+][0-9]{1,19}+(?:\.[0-9]*+)?+ )++")
_CLOSING = re.compile(r"\s*\](\s*/\s*2(?:\.0*)?(?![\d.]))?")


class At(Malformed):
    """A fault at a position in the text, whose line is worked out only if it is shown."""

    def __init__(self, position: int, cause: str) -> None:
        super().__init__(cause)
        self.position = position


def expected(text: str, position: int, wanted: str) -> At:
    """Builds the error `expected <wanted>, not ...` for a position in an LP file's text."""
    rest = text[position : position + 200]
    found = rest.lstrip().partition("\n")[0].rstrip()[:40]
    return At(position + len(rest) - len(rest.lstrip()), f"expected {wanted}, not {found!r}")


class Coefficients(dict[str, float]):
    """A cache of coefficients such as `- 2.5` or `+`, as models repeat most of theirs."""

    def __missing__(self, token: str) -> float:
        digits = "".join(token.split())
        value = number(digits + "1" if digits in ("", "+", "-") else digits, finite=True)
        if len(self) < 100_000:
            self[token] = value
        return value


class Dialect:
    """The spelling of names, which end at an operator for CPLEX, and at a space for Gurobi."""

    def __init__(self, gurobi: bool) -> None:
        letters = rf"[^{_NOT_IN_NAMES}]"
        name = rf"[^{_NOT_IN_NAMES}0-9.,]{letters}*+(?:{_SUBSCRIPT}{letters}*+)*+"
        label = rf"[^\s:<>=\[]++(?:{_SUBSCRIPT}[^\s:<>=\[]*+)*+[ \t]*:"
        sense, unsigned = "[<>=][<>=]?", rf"(?>{UNSIGNED})(?=\s|[^\W\d]|\Z)"
        if gurobi:
            name = rf"(?![-+*^<>=:\[\]]|{UNSIGNED}(?!\S))\S++"
            label, sense = r"\S+:(?!\S)", r"[<>=](?<!\S.)[<>=]?(?!\S)"
            unsigned = rf"(?>{UNSIGNED})(?!\S)"
        self.name = name
        self.label = re.compile(rf"\s*+({label})")
        self.sense = re.compile(sense)
        coefficient = rf"[-+]?+\s*+(?:{unsigned})?+"
        self._terms = re.compile(rf"\s*+(?:({coefficient})\s*+({name})|\S+)")
        self._term = re.compile(rf"\s*+({coefficient})\s*+(?:({name})|(\[))?")
        self._product = re.compile(
            rf"\s*+({coefficient})\s*+({name})\s*+(?:\^\s*2(?![\d.])|\*\s*({name}))"
        )
        self._coefficients = Coefficients()

    def sum(
        self, text: str, start: int, end: int, known: dict[str, str]
    ) -> tuple[dict[str, float], float, tuple[Product, ...], int]:
        """Parses the expression in `text[start:end]` into its linear terms, its constant, its
        quadratic terms, and the divisor after their last bracket.

        New variables are added to `known`.
        """

        def declare(names: Iterable[str]) -> None:
            known.update(dict.fromkeys(names, "C"))

        if entries := self._spaced_sum(text[start:end].split(), known):
            return entries, 0.0, (), 1
        # Most others are a signed term for each of some variables, and take no Python loop either.
        if terms := self._terms.findall(text, start, end):
            coefficients, names = zip(*terms, strict=True)
            if all(names) and all(c[:1] in ("+", "-") for c in {*coefficients[1:]}):
                try:
                    values = map(self._coefficients.__getitem__, coefficients)
                    entries = dict(zip(names, values, strict=True))
                except Malformed as error:
                    raise At(start, str(error)) from None
                if len(entries) == len(names):
                    declare(names)
                    return entries, 0.0, (), 1
        return self._any_sum(text, start, end, declare)

    def _spaced_sum(self, words: list[str], known: dict[str, str]) -> dict[str, float] | None:
        """Quickly parses a sum of known variables in the usual form `+ 2 x` or `+2 x`, or returns
        None for any other."""
        if len(words) % 3 == 2 and words[2:3] in (["+"], ["-"]):
            words.insert(0, "+")
        if len(words) % 3 == 0 and {*words[::3]} <= {"+", "-"}:
            signed, names = list(map(add, words[::3], words[1::3])), words[2::3]
        else:
            signed, names = words[::2], words[1::2]
        if len(signed) != len(names) or not _SIGNED_NUMBERS.fullmatch(" ".join([*signed, ""])):
            return None
        entries = dict(zip(names, map(float, signed), strict=True))
        return entries if len(entries) == len(names) and entries.keys() <= known.keys() else None

    def _any_sum(
        self, text: str, start: int, end: int, declare: Callable[[Iterable[str]], None]
    ) -> tuple[dict[str, float], float, tuple[Product, ...], int]:
        """Reads a sum term by term, with its constant and its products."""
        entries: dict[str, float] = {}
        products: list[Product] = []
        constant, divisor, position = 0.0, 1, start
        end = start + len(text[start:end].rstrip())
        while position < end:
            term = self._term.match(text, position, end)
            assert term is not None
            coefficient, name, bracket = term.groups()
            if not (name or bracket or coefficient.strip("+- \t\n")):
                raise expected(text, term.end() if coefficient else position, "a number or a name")
            value = self._signed(text, term, first=position == start)
            position = term.end()
            if bracket:
                inside, position, divisor = self._bracket(text, position, end)
                products += [(a, b, value * c / divisor) for a, b, c in inside]
                declare([name for product in inside for name in product[:2]])
            elif name:
                entries[name] = entries.get(name, 0.0) + value
                declare([name])
            else:
                constant += value
        return entries, constant, tuple(products), divisor

    def _signed(self, text: str, term: re.Match[str], first: bool) -> float:
        """A term's coefficient with its sign, which only the first term may lack."""
        if not first and term[1][:1] not in ("+", "-"):
            raise expected(text, term.start(), "+, -, a comparison or a known section")
        try:
            return self._coefficients[term[1]]
        except Malformed as error:
            raise At(term.start(1), str(error)) from None

    def _bracket(self, text: str, position: int, end: int) -> tuple[list[Product], int, int]:
        """Parses the quadratic terms in square brackets, and returns them, the position after them,
        and the divisor (2 after `/ 2`, or else 1)."""
        products: list[Product] = []
        while not (closed := _CLOSING.match(text, position, end)):
            if not (term := self._product.match(text, position, end)):
                raise expected(text, position, "a square, a product or ]")
            products.append((term[2], term[3] or term[2], self._signed(text, term, not products)))
            position = term.end()
        return products, closed.end(), 2 if closed[1] else 1
