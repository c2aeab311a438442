"""Sensor files, which say how a cochlea's or a camera's addresses become one input."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, NonNegativeInt, PositiveInt

from somchip.formats.address_fields import SENSORS, AddressFields, Field
from somchip.formats.document import Document, read_document
from somchip.formats.files import PathLike, expanded
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, counted, suggest
from somchip.hwmodel.records import Ints, Record

SensorLike = Mapping[str, Any] | PathLike

_ADDRESS_BITS = 32


def _as_span(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


def _ascending(span: tuple[int, ...]) -> tuple[int, ...]:
    if len(span) != 2 or span[0] > span[1]:
        raise SomchipError(
            f"expected one number, or the first and the last as in [4, 9], but found {list(span)}."
        )
    return span


Span = Annotated[tuple[NonNegativeInt, ...], BeforeValidator(_as_span), AfterValidator(_ascending)]


class _Sensor(Record):
    """The keys of a sensor file."""

    input: str | None = None
    address: dict[str, Span] | None = None
    crop: dict[str, Span] = {}  # noqa: RUF012 - pydantic copies it
    bins: dict[str, PositiveInt]


@dataclass(frozen=True, eq=False)
class SensorMap:
    """A sensor file, checked against a recording and a deployment.

    Attributes:
        kept: The first and last value to keep, for each field that is cropped or binned.
        bins: The number of equal parts into which each field's kept values are pooled. In the
            order of the cells, the first field changes slowest.
        lines: The host address of each cell.
    """

    address: AddressFields
    kept: Mapping[str, tuple[int, int]]
    bins: Mapping[str, int]
    lines: Ints


def sensor_map(
    sensor: SensorLike, deployment: Deployment, own: AddressFields | None = None
) -> SensorMap:
    """Return the map that a sensor file, or a mapping of its keys, describes.

    `own` gives the address fields if the recording itself defines them.
    """
    document = (
        Document(dict(sensor), {(): "the sensor"})
        if isinstance(sensor, Mapping)
        else read_document(expanded(sensor))
    )
    named = isinstance(document.data.get("address"), str)
    record = (document.without("address") if named else document).validate(_Sensor)
    address = _address(document, record, own)
    kept = {
        name: _kept(document, record, address, key, name)
        for key in ("crop", "bins")
        for name in getattr(record, key)
    }
    return SensorMap(address, kept, record.bins, _lines(document, record, deployment))


def _address(document: Document, record: _Sensor, own: AddressFields | None) -> AddressFields:
    """Return the address fields: the recording's own, a named sensor's, or those given bit by bit."""
    given = document.data.get("address")
    if own is not None:
        if given is not None:
            raise document.error(
                ("address",),
                f"the recording has its own fields, {', '.join(own.fields)}. Drop this key.",
            )
        return own
    if isinstance(given, str):
        if given.lower() not in SENSORS:
            message = f"there is no sensor '{given}'. {suggest(given, SENSORS)}"
            raise document.error(("address",), message)
        return SENSORS[given.lower()]
    if not record.address:
        raise document.error(
            ("address",),
            f"the recording does not say what its addresses mean. Name one of {', '.join(SENSORS)}"
            ", or give each field's bits, as in {polarity: 0, channel: [1, 6]}.",
        )
    fields, used = {}, set[int]()
    for name, (first, last) in record.address.items():
        if last >= _ADDRESS_BITS:
            raise document.error(("address", name), f"there is no bit {last}; the last is 31.")
        if shared := used.intersection(bits := range(first, last + 1)):
            raise document.error(("address", name), f"bit {min(shared)} is in another field too.")
        used.update(bits)
        fields[name] = Field(first, len(bits), 1 << len(bits))
    return AddressFields(fields)


def _kept(
    document: Document, record: _Sensor, address: AddressFields, key: str, name: str
) -> tuple[int, int]:
    """Return the first and last value to keep of the field `name`, which stands under `key`."""
    if (field := address.fields.get(name)) is None:
        message = f"the addresses have no such field. {suggest(name, address.fields)}"
        raise document.error((key, name), message)
    if field.size is None and name not in record.crop:
        raise document.error(
            (key, name),
            f"the recording does not say how far '{name}' runs. Give its first and last value, "
            f"as in crop: {{{name}: [0, 63]}}.",
        )
    size = field.size or 1 << field.bits
    first, last = record.crop.get(name, (0, size - 1))
    if last >= size:
        raise document.error(("crop", name), f"there is no {last}; it runs from 0 to {size - 1}.")
    if (bins := record.bins.get(name, 1)) > last - first + 1:
        values = counted(last - first + 1, "value")
        raise document.error(("bins", name), f"{bins:,} bins are more than its {values}.")
    return first, last


def _lines(document: Document, record: _Sensor, deployment: Deployment) -> Ints:
    """Return the host addresses of the input that the sensor feeds, one for each cell."""
    inputs, name = deployment.inputs, record.input
    if name is None and len(inputs) == 1:
        (name,) = inputs
    if name is None or name not in inputs:
        problem = "name the input to feed" if name is None else f"there is no input '{name}'"
        raise document.error(("input",), f"{problem}. {suggest(name or '', inputs)}")
    if (cells := math.prod(record.bins.values())) != inputs[name].size:
        raise document.error(
            ("bins",),
            f"these make {counted(cells, 'cell')}, and input '{name}' has {inputs[name].size:,}. "
            "Give bins whose product is its size.",
        )
    return inputs[name]
