"""Times and rates, which are always written with their unit, and the length of a tick."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import TYPE_CHECKING, Any, ClassVar

from somchip.hwmodel.errors import SomchipError, suggest

if TYPE_CHECKING:
    from pydantic_core import CoreSchema

TICK_MS = 0.1
TICKS_PER_MS = 10
TICKS_PER_S = 1000 * TICKS_PER_MS

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(.*)")


@dataclass(frozen=True, order=True, init=False, repr=False)
class _Quantity:
    _amount: float

    _kind: ClassVar[str]
    _unit: ClassVar[str]
    _factors: ClassVar[dict[str, str]]

    def __init__(self, text: object) -> None:
        match = _QUANTITY.fullmatch(str(text).strip().replace("\N{MINUS SIGN}", "-"))
        if match is None:
            raise SomchipError(f"'{text}' is not a {self._kind}. Write it like '2.5 {self._unit}'.")
        number, unit = match.groups()
        if not unit:
            raise SomchipError(
                f"{number} has no unit, and a {self._kind} needs one. "
                f"Write '{number} {self._unit}'."
            )
        if re.match(r",\d", unit):
            raise SomchipError(f"'{text}' has a comma. Write decimals with a point.")
        if unit not in self._factors:
            raise SomchipError(
                f"'{unit}' is not a unit of {self._kind}. {suggest(unit, self._factors)}"
            )
        # Decimal, so that 0.0024 s and 2.4 ms are the same float.
        amount = float(Decimal(number) * Decimal(self._factors[unit]))
        if amount < 0 or not math.isfinite(amount):
            raise SomchipError(f"a {self._kind} must be finite and not negative; this is {text}.")
        object.__setattr__(self, "_amount", amount)

    def __str__(self) -> str:
        return f"{repr(self._amount).removesuffix('.0')} {self._unit}"

    def __repr__(self) -> str:
        return f"{type(self).__name__}('{self}')"

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> "CoreSchema":
        from pydantic_core import core_schema

        return core_schema.no_info_plain_validator_function(
            cls, serialization=core_schema.to_string_ser_schema(when_used="unless-none")
        )


class Time(_Quantity):
    """A duration, such as ``Time("2.4 ms")``."""

    _kind = "time"
    _unit = "ms"
    _factors: ClassVar = {
        "us": "0.001",
        "\N{MICRO SIGN}s": "0.001",
        "\N{GREEK SMALL LETTER MU}s": "0.001",
        "ms": "1",
        "s": "1000",
        "min": "60000",
    }

    @property
    def ms(self) -> float:
        """The duration in milliseconds."""
        return self._amount

    @property
    def ticks(self) -> int:
        """The duration in ticks. One that is not a whole number of them is refused."""
        exact = Decimal(repr(self._amount)) * TICKS_PER_MS
        if exact != int(exact):
            raise SomchipError(
                f"{self} is not a whole number of {TICK_MS} ms ticks. "
                f"Write '{Decimal(max(1, round(exact))) / TICKS_PER_MS} ms'."
            )
        return int(exact)


class Rate(_Quantity):
    """An amount per second, such as ``Rate("50 Hz")`` or ``Rate("3.5 /s")``."""

    _kind = "rate"
    _unit = "/s"
    _factors: ClassVar = {"/s": "1", "/ms": "1000", "Hz": "1", "kHz": "1000", "MHz": "1000000"}

    @property
    def hz(self) -> float:
        """The amount per second."""
        return self._amount
