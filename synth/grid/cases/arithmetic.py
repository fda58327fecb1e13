"""The value of a scalar expression of MATLAB, such as `50/3` or `12/sqrt(3)`."""

import math
import operator
import re
from collections import deque
from collections.abc import Callable, Mapping

NUMBER = r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_TOKEN = re.compile(rf"{NUMBER}|[A-Za-z]\w*(?:\.[A-Za-z]\w*)?|\.[*/^]|\S")
_CONSTANTS = {"pi": math.pi, "inf": math.inf, "nan": math.nan}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    **{"sqrt": math.sqrt, "abs": math.fabs, "exp": math.exp, "log": math.log},
    **{"sin": math.sin, "cos": math.cos, "tan": math.tan},
    **{"asin": math.asin, "acos": math.acos, "atan": math.atan},
}
_SUMS = {"+": operator.add, "-": operator.sub}
_PRODUCTS = {"*": operator.mul, "/": operator.truediv}


def value_of(text: str, known: Mapping[str, float | None]) -> float | None:
    """None if it is anything but real arithmetic on numbers and on the known variables."""
    expression = _Expression(text, known)
    try:
        value = expression.sum()
    except (ArithmeticError, LookupError, ValueError, RecursionError):
        return None
    return None if expression.tokens else value


class _Expression:
    """Each method takes its part from the start of the tokens. A power binds before a sign."""

    def __init__(self, text: str, known: Mapping[str, float | None]) -> None:
        self.known = known
        self.tokens = deque(re.sub(r"^\.(?=[*/^])", "", token) for token in _TOKEN.findall(text))

    def sum(self) -> float:
        value = self._product()
        while sign := self._take(*_SUMS):
            value = _SUMS[sign](value, self._product())
        return value

    def _product(self) -> float:
        value = self._signed(self._power)
        while sign := self._take(*_PRODUCTS):
            value = _PRODUCTS[sign](value, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], float]) -> float:
        if sign := self._take(*_SUMS):
            return self._signed(operand) * (-1 if sign == "-" else 1)
        return operand()

    def _power(self) -> float:
        value = self._operand()
        while self._take("^"):  # from the left, unlike Python's
            value = math.pow(value, self._signed(self._operand))
        return value

    def _operand(self) -> float:
        if self._take("("):
            return self._bracketed()
        token = self.tokens.popleft()
        if re.fullmatch(NUMBER, token):
            return float(token.lower().replace("d", "e"))
        if token in self.known:
            if (value := self.known[token]) is None:
                raise ValueError
            return value
        if self._take("("):
            return _FUNCTIONS[token.lower()](self._bracketed())
        return _CONSTANTS[token.lower()]

    def _bracketed(self) -> float:
        value = self.sum()
        if not self._take(")"):
            raise ValueError
        return value

    def _take(self, *wanted: str) -> str:
        return self.tokens.popleft() if self.tokens and self.tokens[0] in wanted else ""
