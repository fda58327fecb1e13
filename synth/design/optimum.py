"""What is known of the program that made a design, beside its problem."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from synth.design.gauges import Limit

PER = {
    Limit.POWER: "MW",
    Limit.SOURCE_LAG: "MJ in the dc link",
    Limit.ENERGY: "MWh",
    Limit.RATING: "MVA",
    Limit.RAMP: "MW/s",
    Limit.NOTCH: "share",
    Limit.PEAK_SHARE: "share",
    Limit.UTILISATION: "utilisation",
}
"""One more of what, in the price of each limit."""


@dataclass(frozen=True)
class Posed:
    """The names of what was added in Python. No file says what they mean."""

    objective: str | None = None
    constraints: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.objective or self.constraints)

    def to_document(self) -> dict[str, Any]:
        return {"objective": self.objective, "constraints": list(self.constraints)}

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        objective = document.get("objective")
        return cls(objective and str(objective), tuple(map(str, document.get("constraints", ()))))


@dataclass(frozen=True)
class Price:
    """By how much the objective falls for one more `per` of a limit that binds."""

    limit: str  # a `Limit`, or the name of a constraint that was added in Python
    unit: str | None
    price: float
    per: str
    frequency_hz: float | None = None  # of a notch

    def to_document(self) -> dict[str, Any]:
        stated = {key: x for key, x in asdict(self).items() if x is not None or key == "unit"}
        return stated | {"limit": str(self.limit)}


@dataclass(frozen=True)
class Optimum:
    objective: str  # its name
    value: float  # measured on the delivered factors
    without_stability: float | None  # the same program's, without the rounds that stabilise it
    prices: tuple[Price, ...] = ()
    conflict: str | None = None  # a clause on the constraints without which the fleet would do
    own_values: tuple[Any, ...] = field(default=(), compare=False)  # of a user's own variables

    @property
    def stability_cost(self) -> float | None:
        """As a part of the value without those rounds, unless that is 0."""
        plain = self.without_stability
        return (self.value - plain) / abs(plain) if plain else None

    def moved_to(self, value: float) -> Self:
        """For a slightly different target, which moves both values alike."""
        plain = self.without_stability
        return replace(self, value=value, without_stability=plain and plain + value - self.value)

    def to_document(self) -> dict[str, Any]:
        """Its keys of `result.json`."""
        figures = {"value": self.value, "without_stability": self.without_stability}
        prices = [price.to_document() for price in self.prices]
        return {"objective": {"name": self.objective, **figures}, "prices": prices}

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        """Raises KeyError, TypeError or ValueError if it is malformed."""
        stated = document["objective"]
        prices = (Price(**row | {"price": float(row["price"])}) for row in document["prices"])
        plain = stated["without_stability"]
        return cls(str(stated["name"]), float(stated["value"]), plain and float(plain), (*prices,))
