"""Reads the LP format."""

import difflib
import math
import re
from collections.abc import Callable, Iterable, Iterator
from operator import add
from typing import Any

from branchtune._models.reading.statement import (
    Constraint,
    Malformed,
    Product,
    Sos,
    Statement,
    number,
)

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
        """The entries, the constant, the products, and the last bracket's divisor.
        New variables are added to `known`."""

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
        """Reads a sum of known variables in the form `+ 2 x` or `+2 x`, as most of a file is."""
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
        if not first and term[1][:1] not in ("+", "-"):
            raise expected(text, term.start(), "+, -, a comparison or a known section")
        try:
            return self._coefficients[term[1]]
        except Malformed as error:
            raise At(term.start(1), str(error)) from None

    def _bracket(self, text: str, position: int, end: int) -> tuple[list[Product], int, int]:
        products: list[Product] = []
        while not (closed := _CLOSING.match(text, position, end)):
            if not (term := self._product.match(text, position, end)):
                raise expected(text, position, "a square, a product or ]")
            products.append((term[2], term[3] or term[2], self._signed(text, term, not products)))
            position = term.end()
        return products, closed.end(), 2 if closed[1] else 1


_SECTIONS = {
    "objective": r"(?:max|min)(?:imi[sz]e|imum)?",
    "plain": r"subject[ \t]+to|such[ \t]+that|s\.?t\.?",
    "lazy": r"lazy[ \t]+constraints(?:[ \t]+-?[0-3](?=[ \t]*\n))?",
    "cut": r"user[ \t]+cuts",
    "unsupported": r"(?:general[ \t]+constraints|gencons|pwlobj|pwl|scenario \S+)(?=[ \t]*\n)",
    "bounds": r"bounds?",
    "I": r"gen|generals?|integers?",
    "B": r"bin|binary|binaries",
    "semi": r"semi-continuous|semis?",
    "sos": r"sos",
    "end": r"end",
}
_HEADER = re.compile(
    r"\n([ \t]*+)(?=[a-z])(?:"
    + "|".join(f"(?P<{name}>{words})" for name, words in _SECTIONS.items())
    + r")(?::(?=[ \t]*\n)(?<=to:)|(?=\s)(?![ \t]*[:<>=*^]))",
    re.IGNORECASE,
)
_KEYWORDS = ("bounds", "generals", "integers", "binary", "binaries", "semi-continuous", "end")

_COMMENT = re.compile(r"\\[^\n]*")
_GUROBI = re.compile(r"(?m)^\\ LP format - for model browsing")
_SIDE = re.compile(rf"\s*+({VALUE})")
_LEFT_SIDE = re.compile(rf"\s*+({VALUE})\s*({SENSE})(?!\s*{VALUE}[ \t]*(?:\n|\Z))")
_HYPHEN = re.compile(r"-(?<=[^\W\d]-)[^\W\d]\w*(?=\s+[-+<>=]+\s)")
_AFTER_NAME = re.compile(r"[ \t]*\n+([ \t]?)")
_LINE_END, _BLANK = re.compile(r"[ \t]*(?:\n|\Z)"), re.compile(r"\s*+\Z")


def parse_lp(text: str, from_gurobi: bool = False) -> Statement:
    gurobi = from_gurobi or bool(_GUROBI.search(text, 0, 2000))
    text = "\n" + _COMMENT.sub("", text) + "\n"
    try:
        return _Reader(text, gurobi).read()
    except At as error:
        raise Malformed(str(error), text.count("\n", 0, error.position)) from None


def _value(token: str) -> float:
    return number("".join(token.split()))


def _direction(sense: str) -> str:
    return "<" if "<" in sense else ">" if ">" in sense else "="


class _Reader:
    def __init__(self, text: str, gurobi: bool) -> None:
        self._text, self._dialect, self._model = text, Dialect(gurobi), Statement()
        self._gurobi, self._counted = gurobi, (0, 0)
        name = self._dialect.name
        self._condition = re.compile(rf"\s*+({name})\s*=\s*([01])\s*->")
        self._bound = re.compile(
            rf"\s*+(?:({VALUE})\s*({SENSE})\s*)?({name})"
            rf"(?:\s*({SENSE})\s*({VALUE})|[ \t]+((?i:free))(?!\S))?"
        )

    def read(self) -> Statement:
        text, model = self._text, self._model
        headers = list(_HEADER.finditer(text))
        if not any(header.lastgroup == "end" for header in headers):
            raise Malformed("has no End line, so it is truncated or not in LP format")
        if text[: headers[0].start()].strip():
            raise expected(text, 0, "Minimize or Maximize")
        header, later, seen = headers[0], iter(headers[1:]), set[str]()
        while (section := str(header.lastgroup)) != "end":
            start, following = header.end(), self._next_header(later, margin=headers[0][1])
            if (section == "objective" and header is not headers[0]) or section == "unsupported":
                raise At(start, f"{header[section]!r} is unsupported here")
            if section == "objective":
                model.maximize = header[section].lower().startswith("max")
                self._read_objective(start, following.start())
            elif section in ("plain", "lazy", "cut"):
                if section == "plain" and seen - {"objective"}:
                    raise At(start, f"{header[section]!r} has to follow the objective, once")
                self._read_constraints(start, following.start(), section)
            else:
                self._read_declarations(start, following.start(), section)
            header = following
            seen.add(section)
        if next(later, None):
            raise At(header.end(), "more sections follow End")
        if text[header.end() :].strip():
            model.note("after", self._line(header.end()), "the text after End is ignored")
        model.check()
        return model

    def _next_header(self, later: Iterator[re.Match[str]], margin: str) -> re.Match[str]:
        """A keyword that also names a variable is the variable where it is indented or starts a
        bound or a sum. On a line of its own, nothing says which it is."""
        for header in later:
            indented = len(header[1]) > len(margin)
            if indented and re.match(r"[ \t]*[-+]", self._text[header.end() : header.end() + 80]):
                continue
            if (word := header[str(header.lastgroup)]) not in self._model.columns:
                return header
            if not indented and _LINE_END.match(self._text, header.end()):
                cause = f"{word!r} could start a section or be the variable; rename the variable"
                raise At(header.end(), cause)
        raise Malformed("has no End line, so it is truncated or not in LP format")

    def _line(self, position: int) -> int:
        """The line of a position in the text. Positions must never go back."""
        counted, lines = self._counted
        self._counted = position, lines + self._text.count("\n", counted, position)
        return self._counted[1]

    def _labelled(self, start: int, end: int) -> tuple[str, int]:
        label = self._dialect.label.match(self._text, start, end)
        return (label[1][:-1].rstrip(), label.end()) if label else ("", start)

    def _read_objective(self, start: int, end: int) -> None:
        name, start = self._labelled(start, end)
        entries, constant, products, divisor = self._sum(start, end)
        if products and divisor != 2:
            raise At(end, "solvers disagree on an objective's [ ... ] without / 2 after it")
        self._model.objective = Constraint(name, entries, products=products)
        self._model.offset = constant

    def _sum(self, start: int, end: int) -> Any:
        return self._dialect.sum(self._text, start, end, self._model.columns)

    def _read_constraints(self, position: int, end: int, kind: Any) -> None:
        text = self._text
        if not self._gurobi and (joined := _HYPHEN.search(text, position, end)):
            reading = f"{joined[0]!r} is read as a term of its own, not as the end of a name"
            self._model.note("hyphen", self._line(joined.start()), reading)
        while not _BLANK.match(text, position, end):
            name, position = self._labelled(position, end)
            row = Constraint(name, {}, kind=kind)
            if condition := self._condition.match(text, position, end):
                row.condition, position = (condition[1], condition[2] == "1"), condition.end()
                self._model.columns.setdefault(condition[1], "C")
            left = _LEFT_SIDE.match(text, position, end)
            position = left.end() if left else position
            sense = self._dialect.sense.search(text, position, end)
            row.entries, constant, row.products, _ = self._sum(
                position, sense.start() if sense else end
            )
            if not sense:
                raise At(end, "the last constraint has no <=, >= or =")
            if constant:
                raise At(sense.start(), "solvers disagree on a constant among a row's terms")
            side = _SIDE.match(text, sense.end(), end)
            if not side or sense[0] in ("<>", "><", "<<", ">>"):
                raise expected(text, sense.start(), "<=, >= or = and a number")
            position, direction = side.end(), _direction(sense[0])
            if not (_LINE_END.match(text, position, end) or self._labelled(position, end)[0]):
                raise expected(text, position, "the end of the constraint")
            sides = [(direction, _value(side[1]))]
            if left:
                if _direction(left[2]) != direction or direction == "=":
                    raise At(position, "a range needs <= twice or >= twice")
                sides.append((">" if direction == "<" else "<", _value(left[1])))
            for direction, value in sides:
                row.low = row.low if direction == "<" else value
                row.high = row.high if direction == ">" else value
            self._model.constraints.append(row)

    def _read_declarations(self, start: int, end: int, section: str) -> None:
        if section == "bounds":
            self._read_bounds(start, end)
        elif section == "sos":
            self._read_sets(start, end)
        else:
            model, words = self._model, self._text[start:end].split()
            if section == "B" and model.columns.keys() >= {*words}:
                model.types.update(dict.fromkeys(words, section))
                return
            for word in re.compile(r"\S+").finditer(self._text, start, end):
                name = self._known(word[0], word.start())
                if section == "semi":
                    model.semicontinuous[name] = None
                elif model.types.get(name) != "B":
                    model.types[name] = section

    def _known(self, name: str, position: int) -> str:
        """A variable may be only declared, unless its name is more likely a slip."""
        model = self._model
        if name not in model.columns:
            after = _AFTER_NAME.match(self._text, position + len(name))
            like = bool(_HEADER.match(f"\n{name}\n"))
            if after:  # alone on its line, as a misspelt keyword would be
                like |= bool(difflib.get_close_matches(name.lower(), _KEYWORDS, 1, 0.8))
                like |= self._text[position - 1] == "\n" and bool(after[1])
            if like or not re.fullmatch(self._dialect.name, name):
                raise expected(
                    self._text, position, "a variable, or a section on a line of its own"
                )
            model.columns[name] = "C"
            model.note("unused", self._line(position), f"{name} is declared, but is in no row")
        return name

    def _read_bounds(self, position: int, end: int) -> None:
        text, model = self._text, self._model
        while not _BLANK.match(text, position, end):
            bound = self._bound.match(text, position, end)
            left, before, name, after, right, free = bound.groups("") if bound else [""] * 6
            ranged = (
                left and right and {_direction(before), _direction(after)} not in ({"<"}, {">"})
            )
            if not bound or not (left or right or free) or ranged or (left and free):
                raise expected(text, position, "a bound such as 0 <= x <= 1, or x free")
            if name not in model.columns and not _LINE_END.match(text, bound.end()):
                raise expected(text, position, "one bound on a line")
            name, line = self._known(name, bound.start(3)), self._line(bound.end())
            sides = [(">", -math.inf), ("<", math.inf)] if free else []
            if left:
                sides.append(({"<": ">", ">": "<", "=": "="}[_direction(before)], _value(left)))
            if right:
                sides.append((_direction(after), _value(right)))
            try:
                for direction, value in sides:
                    if direction != "<":
                        model.set_bound(model.low, name, value, line)
                    if direction != ">":
                        model.set_bound(model.high, name, value, line)
            except Malformed as error:
                raise At(bound.end(), str(error)) from None
            if model.high.get(name, 0) < 0 and name not in model.low:
                reading = "and keeps its lower bound of 0 unless it is given another"
                model.note("negative", line, f"{name} has a negative upper bound, {reading}")
            position = bound.end()

    def _read_sets(self, position: int, end: int) -> None:
        text, sets = self._text, self._model.sets
        opening = re.compile(r"\s*+(?:(\S+?)\s*:\s*)?[sS]([12])\s*::")
        member = re.compile(rf"\s*+(\S+?)\s*:\s*([-+]?{UNSIGNED})(?!\S)")
        while not _BLANK.match(text, position, end):
            if found := opening.match(text, position, end):
                sets.append(Sos(found[1] or f"sos{len(sets)}", int(found[2]), {}))
            elif sets and (found := member.match(text, position, end)):
                sets[-1].weights[self._known(found[1], found.start(1))] = number(found[2])
            else:
                raise expected(text, position, "a set such as s1: S1:: x:1 y:2")
            position = found.end()
