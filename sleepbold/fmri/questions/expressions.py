"""Contrasts written as sums of names, such as ``0.5*(a + b) - c``. Nothing is run as code.

sum     = product {("+" | "-") product}
product = factor {("*" | "/") factor}
factor  = {"+" | "-"} (number | name | "(" sum ")")
"""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from fractions import Fraction

from sleepbold.errors import UsageError

_SIGNS = {"−": "-", "–": "-", "×": "*", "·": "*", "÷": "/"} | {sign: sign for sign in "+-*/()"}
_CLOSED_BY = {"'": "'", '"': '"', "`": "`", "‘": "’", "“": "”", "„": "“"}
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?")
_WORD = re.compile(r"[^\W\d][\w.]*")
_PLAIN_NAME = re.compile(rf"{_WORD.pattern}(?::{_WORD.pattern})?")
_LONGEST, _DEEPEST, _LARGEST_WEIGHT = 2000, 20, 10**6
_NUMBERS = ""
"""The key of a sum's constant part."""
_Sum = dict[str, Fraction]


@dataclass(frozen=True)
class _Token:
    kind: str
    """``number``, ``name``, ``end``, or the sign itself."""
    text: str
    start: int
    stop: int


def parse_contrast(expression: str, names: Collection[str]) -> dict[str, float]:
    """Return the weight of each of the ``names`` in ``expression``, leaving out those of zero.

    Raises
    ------
    UsageError
        With the expression, a mark under its fault, and what to write instead.
    """
    return _Parser(re.sub(r"\s", " ", unicodedata.normalize("NFC", expression)), names).weights()


def quoted(name: str) -> str:
    """Return a name as an expression has to hold it."""
    if _PLAIN_NAME.fullmatch(name):
        return name
    mark = next((mark for mark, end in _CLOSED_BY.items() if end not in name), "'")
    return mark + name + _CLOSED_BY[mark]


def nearest(word: str, known: Collection[str]) -> str | None:
    """Return the one of ``known`` that ``word`` was probably meant to be."""
    folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), folded, 1, 0.6)
    return folded[close[0]] if close else None


class _Parser:
    def __init__(self, text: str, names: Collection[str]) -> None:
        self.text, self.names = text, names
        if len(text) > _LONGEST:
            raise UsageError(f"it has over {_LONGEST} characters. Write a shorter one.")
        # Read as they are needed, so that the first fault is the one reported.
        self.tokens = self._read()
        self.next = next(self.tokens)
        self.numbers: list[_Token] = []

    def weights(self) -> dict[str, float]:
        whole = _Token("", self.text, 0, len(self.text))
        if self.next.kind == "end":
            raise UsageError('it is empty. Write a sum of names, such as "fast - slow".')
        total = self._sum(0)
        if self.next.kind != "end":
            raise self._fault(self.next, "this bracket closes nothing. Remove it.")
        if _NUMBERS in total:
            raise self._lone_number(whole)
        weights = {name: weight for name, weight in total.items() if weight}
        if not weights:
            raise self._fault(whole, "its terms cancel, so it asks nothing. Check the names.")
        if not all(1 / _LARGEST_WEIGHT <= abs(w) <= _LARGEST_WEIGHT for w in weights.values()):
            raise self._fault(whole, "a weight is over a million, or under a millionth. Scale it.")
        return {name: float(weight) for name, weight in weights.items()}

    def _take(self) -> _Token:
        token, self.next = self.next, next(self.tokens, self.next)
        return token

    def _sum(self, depth: int) -> _Sum:
        total = self._product(depth)
        while self.next.kind in ("+", "-"):
            sign = self._take()
            term = self._product(depth)
            if (_NUMBERS in term) != (_NUMBERS in total):
                raise self._lone_number(self.numbers[-1])
            for name, weight in term.items():
                total[name] = total.get(name, Fraction(0)) + (-1) ** (sign.kind == "-") * weight
        if self.next.kind not in (")", "end"):
            raise self._fault(self.next, "a sign is missing before this. Add +, - or *.")
        return total

    def _product(self, depth: int) -> _Sum:
        left = self._factor(depth)
        while self.next.kind in ("*", "/"):
            sign = self._take()
            right = self._factor(depth)
            if sign.kind == "/":
                if not right.get(_NUMBERS):
                    raise self._fault(sign, "divide only by a number other than zero.")
                right = {_NUMBERS: 1 / right[_NUMBERS]}
            if _NUMBERS not in right:
                left, right = right, left
            if _NUMBERS not in right:
                raise self._fault(
                    sign,
                    "two conditions cannot be multiplied. Write an interaction as a difference "
                    "of differences, such as (a - b) - (c - d).",
                )
            left = {name: weight * right[_NUMBERS] for name, weight in left.items()}
        return left

    def _factor(self, depth: int) -> _Sum:
        sign = Fraction(1)
        while self.next.kind in ("+", "-"):
            sign *= -1 if self._take().kind == "-" else 1
        if self.next.kind not in ("number", "name", "("):
            raise self._fault(self.next, "a name, a number or an opening bracket belongs here.")
        token = self._take()
        if token.kind == "number":
            self.numbers.append(token)
            return {_NUMBERS: sign * Fraction(token.text)}
        if token.kind == "name":
            return {token.text: sign}
        if depth == _DEEPEST:
            raise self._fault(token, f"brackets lie over {_DEEPEST} deep. Write it with fewer.")
        inner = self._sum(depth + 1)
        if self._take().kind != ")":
            raise self._fault(token, "this bracket is never closed. Add a ).")
        return {name: sign * weight for name, weight in inner.items()}

    def _read(self) -> Iterator[_Token]:
        at = 0
        while (at := len(self.text) - len(self.text[at:].lstrip())) < len(self.text):
            letter = self.text[at]
            if letter in _SIGNS:
                token = _Token(_SIGNS[letter], letter, at, at + 1)
            elif number := _NUMBER.match(self.text, at):
                token = _Token("number", number[0], at, number.end())
            else:
                token = self._name(at)
            self._require_plain(token)
            if token.kind == "name" and token.text not in self.names:
                close = nearest(token.text, self.names)
                hint = f"Did you mean {quoted(close)}? " if close else ""
                known = ", ".join(map(quoted, self.names))
                raise self._fault(token, f"this is no known name. {hint}There are: {known}.")
            yield token
            at = token.stop
        yield _Token("end", "", at, at + 1)

    def _name(self, start: int) -> _Token:
        """Read a condition, or a modulator as ``condition:column``; either part may be quoted."""
        parts, at = [], start
        while True:
            letter, here = self.text[at : at + 1], _Token("name", "", at, at + 1)
            if letter in _CLOSED_BY:
                if (end := self.text.find(_CLOSED_BY[letter], at + 1)) < 0:
                    raise self._fault(here, "this quote is never closed. Close it.")
                parts.append(" ".join(self.text[at + 1 : end].split()))
                at = end + 1
            elif word := _WORD.match(self.text, at):
                parts.append(word[0])
                at = word.end()
            else:
                self._require_plain(_Token("name", "", start, at))
                hint = "Write numbers with a decimal point." if letter == "," else ""
                hint = hint or "A contrast holds names, numbers, + - * / and round brackets."
                raise self._fault(here, f"this cannot be read. {hint}")
            if self.text[at : at + 1] != ":":
                return _Token("name", ":".join(parts), start, at)
            at += 1

    def _require_plain(self, token: _Token) -> None:
        """Refuse a name with signs or spaces outside quotes: ``a-b`` might be a difference."""
        for name in sorted(self.names, key=len, reverse=True):
            stop = token.start + len(name)
            whole = not (name[-1:].isalnum() and self.text[stop : stop + 1].isalnum())
            if stop > token.stop and self.text.startswith(name, token.start) and whole:
                raise self._fault(
                    _Token("name", name, token.start, stop),
                    f"this name needs quotes: write {quoted(name)}. If you mean its parts, quote "
                    "each of them.",
                )

    def _lone_number(self, token: _Token) -> UsageError:
        named = [number.text for number in self.numbers if number.text in self.names]
        hint = f"For the condition {named[-1]}, write {quoted(named[-1])}." if named else ""
        return self._fault(token, f"a number can only multiply a name, as in 2*fast. {hint}")

    def _fault(self, token: _Token, message: str) -> UsageError:
        def columns(text: str) -> int:
            return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)

        indent = columns(self.text[: token.start])
        marks = "^" * max(1, columns(self.text[token.start : token.stop]))
        return UsageError(
            f"at character {token.start + 1}, {message.strip()}\n"
            f"    {self.text}\n    {' ' * indent}{marks}"
        )
