"""Event cameras and cochleas: what their addresses mean, and how they feed one input.

A sensor's address holds bit fields such as x, y and polarity. A sensor file says which values of
those fields to keep, and into how many bins to pool them. Each cell of the resulting grid is one
line of the network's input.

A *host address* is the address on which the computer sends such a line's events to the board.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, NonNegativeInt, PositiveInt

from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, counted, suggest, warn
from somchip.hwmodel.records import Bools, Ints, Record
from somchip.io.documents import Document, read_document
from somchip.io.files import PathLike, expanded


@dataclass(frozen=True)
class BitField:
    """A number in some bits of an address.

    Attributes:
        size: How many values the sensor has, if that is known.
        reversed: Whether the bits count down from ``size - 1``.
    """

    first_bit: int
    bits: int
    size: int | None
    reversed: bool = False

    def of(self, addresses: Ints) -> Ints:
        """Return this field's value in each of the addresses."""
        raw = addresses >> self.first_bit & (1 << self.bits) - 1
        return (self.size or 0) - 1 - raw if self.reversed else raw


@dataclass(frozen=True)
class AddressFields:
    """The named bit fields of a sensor's addresses.

    An address in which any bit of the mask `foreign` is set is not an event, but something else
    that the recorder stored, such as a frame's pixel or a synchronising pulse.
    """

    fields: Mapping[str, BitField]
    foreign: int = 0


def packet_camera(width: int | None, height: int | None) -> dict[str, BitField]:
    """Return the fields of a camera event in AEDAT 3.1, as libcaer's ``polarity.h`` defines them.

    Bit 0 is not a field: it marks the event as valid.
    """
    return {
        "x": BitField(17, 15, width),
        "y": BitField(2, 15, height),
        "polarity": BitField(1, 1, 2),
    }


def with_sources(fields: Mapping[str, BitField], sources: int) -> AddressFields:
    """Return the fields with one more, ``source``, which numbers a file's sensors above bit 31."""
    return AddressFields({**fields, "source": BitField(32, 16, max(1, sources))})


def _nas(channel_bits: int) -> AddressFields:
    """Return the fields of the Neuromorphic Auditory Sensor, numbered as pyNAVIS numbers them."""
    fields = {
        "channel": BitField(1, channel_bits, 1 << channel_bits),
        "polarity": BitField(0, 1, 2),
        "ear": BitField(1 + channel_bits, 1, 2),
    }
    return AddressFields(fields, -1 << 2 + channel_bits)


def _davis(width: int, height: int) -> AddressFields:
    """Return the fields of a DAVIS camera, as jAER decodes them.

    Bit 31 marks a sample of a frame or of the inertial sensor, and bit 10 marks a trigger.
    """
    fields = {
        "x": BitField(12, 10, width, reversed=True),
        "y": BitField(22, 9, height),
        "polarity": BitField(11, 1, 2),
    }
    return AddressFields(fields, 1 << 31 | 1 << 10)


#: The sensors of AEDAT 1.0 and 2.0 files, which do not describe their addresses.
SENSORS = {
    "nas32": _nas(5),
    "nas64": _nas(6),
    "nas128": _nas(7),
    # As iniLabs' AedatTools decodes it. Higher bits mark the samples of its converter.
    "das1": AddressFields(
        {
            "channel": BitField(2, 6, 64),
            "ear": BitField(1, 1, 2),
            "neuron": BitField(8, 2, 4),
            "filter": BitField(0, 1, 2),
        },
        -1 << 10,
    ),
    # As jAER decodes it. Bit 15 marks a synchronising pulse.
    "dvs128": AddressFields(
        {
            "x": BitField(1, 7, 128, reversed=True),
            "y": BitField(8, 7, 128),
            "polarity": BitField(0, 1, 2, reversed=True),
        },
        -1 << 15,
    ),
    "davis240": _davis(240, 180),
    "davis346": _davis(346, 260),
    "davis640": _davis(640, 480),
}


#: Other names that recorders give those sensors, in lower case.
_ALIASES = {"tmpdiff128": "dvs128", "cochleaams1": "das1"}


def known_sensor(model: str) -> str | None:
    """Return the key in `SENSORS` for a recorder's name, such as ``DAVIS240C``, or None."""
    names = {name: name for name in SENSORS} | _ALIASES
    return next((key for name, key in names.items() if name in model.lower()), None)


def whole_camera(address: AddressFields, deployment: Deployment) -> dict[str, Any] | None:
    """Return the keys of a sensor file that gives each pixel and polarity a line of its own.

    The order is that of Tonic's frames. The result is None unless the deployment has just one
    input, and it has exactly that many lines.
    """
    if not {"polarity", "y", "x"} <= address.fields.keys():
        return None
    bins = {name: address.fields[name].size or 0 for name in ("polarity", "y", "x")}
    sizes = [lines.size for lines in deployment.inputs.values()]
    return {"bins": bins} if sizes == [math.prod(bins.values())] else None


SensorLike = Mapping[str, Any] | PathLike

_ADDRESS_BITS = 32


def _as_span(value: Any) -> Any:
    """Return a single number as the range (first, last) that holds only it, or a list as is."""
    return value if isinstance(value, list | tuple) else (value, value)


def _ascending(span: tuple[int, ...]) -> tuple[int, ...]:
    """Return a range (first, last) unchanged. Any other tuple is refused."""
    if len(span) != 2 or span[0] > span[1]:
        raise SomchipError(
            f"expected one number, or the first and the last as in [4, 9], but found {list(span)}."
        )
    return span


Span = Annotated[tuple[NonNegativeInt, ...], BeforeValidator(_as_span), AfterValidator(_ascending)]


class _Sensor(Record):
    """The keys of a sensor file.

    Attributes:
        input: The input to feed. It may be left out if the deployment has only one.
        address: The first and last bit of each field of an address.
        crop: The first and last value to keep, by field.
        bins: The number of equal parts into which a field's values are pooled, by field.
    """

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
    sensor: SensorLike,
    deployment: Deployment,
    own: AddressFields | None = None,
    model: str | None = None,
) -> SensorMap:
    """Return the map that a sensor file, or a mapping of its keys, describes.

    `own` gives the address fields if the recording itself defines them, and `model` is the
    sensor that its header names.
    """
    document = (
        Document(dict(sensor), {(): "the sensor"})
        if isinstance(sensor, Mapping)
        else read_document(expanded(sensor))
    )
    named = isinstance(document.data.get("address"), str)
    record = (document.without("address") if named else document).validate(_Sensor)
    address = _address(document, record, own, model)
    kept = {
        name: _kept(document, record, address, key, name)
        for key in ("crop", "bins")
        for name in getattr(record, key)
    }
    return SensorMap(address, kept, record.bins, _lines(document, record, deployment))


def _address(
    document: Document, record: _Sensor, own: AddressFields | None, model: str | None
) -> AddressFields:
    """Return the address fields: the recording's own, a named sensor's, or those given
    bit by bit.
    """
    given = document.data.get("address")
    if own is not None:
        if given is not None:
            raise document.error(
                ("address",),
                f"the recording has its own fields, {', '.join(own.fields)}. Drop this key.",
            )
        return own
    recorded = known_sensor(model or "")
    if isinstance(given, str):
        if given.lower() not in SENSORS:
            message = f"there is no sensor '{given}'. {suggest(given, SENSORS)}"
            raise document.error(("address",), message)
        if recorded not in (None, given.lower()):
            warn(
                f"the sensor file says '{given}', but the recording's header names a {model}. If "
                f"the header is right, the events land on the wrong inputs: write '{recorded}'."
            )
        return SENSORS[given.lower()]
    if recorded and not record.address:
        return SENSORS[recorded]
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
        fields[name] = BitField(first, len(bits), 1 << len(bits))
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


_FOREIGN = "with addresses that are not the sensor's events"


def pool_events(
    pieces: Iterable[tuple[Ints, Ints]], sensor: SensorMap, origin: str
) -> Iterator[tuple[Ints, Ints]]:
    """Yield the ticks and host addresses of a sensor's events, cropped and pooled as its map says.

    Events that are left out are counted in a warning, which calls the recording `origin`.
    """
    total, left_out = 0, Counter[str]()
    for ticks, addresses in pieces:
        total += ticks.size
        values = {name: field.of(addresses) for name, field in sensor.address.fields.items()}
        keep = _is_sensor_event(sensor, addresses, values)
        left_out[_FOREIGN] += int(np.sum(~keep))
        for name, (first, last) in sensor.kept.items():
            outside = keep & ((values[name] < first) | (values[name] > last))
            left_out[f"with {name} outside {first} to {last}"] += int(outside.sum())
            keep &= ~outside
        cells = np.zeros(int(keep.sum()), np.int64)
        for name, bins in sensor.bins.items():
            first, last = sensor.kept[name]
            cells = cells * bins + (values[name][keep] - first) * bins // (last - first + 1)
        yield ticks[keep], sensor.lines[cells]
    if not (lost := left_out.total()):
        return
    reasons = ", ".join(f"{number:,} {why}" for why, number in left_out.items() if number)
    if lost == total:
        raise SomchipError(
            f"the sensor map leaves out all {counted(total, 'event')} of {origin}: {reasons}. "
            "Check its 'address' and 'crop'."
        )
    warn(f"the sensor map left out {lost:,} of {counted(total, 'event')} of {origin}: {reasons}.")


def _is_sensor_event(sensor: SensorMap, addresses: Ints, values: dict[str, Ints]) -> Bools:
    """Return, for each address, whether it is an event of the sensor and within its size."""
    own = addresses & sensor.address.foreign == 0
    for name, field in sensor.address.fields.items():
        if field.size is not None:
            own &= (values[name] >= 0) & (values[name] < field.size)
    return np.asarray(own)
