"""A sensor's events, cropped and pooled onto the lines of one input."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from somchip.formats.sensor import SensorMap
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.records import Bools, Ints

_FOREIGN = "with addresses that are not the sensor's events"


def pool(
    pieces: Iterable[tuple[Ints, Ints]], sensor: SensorMap, origin: str
) -> Iterator[tuple[Ints, Ints]]:
    """Yield the ticks and host addresses of a sensor's events, cropped and pooled as its map says.

    Events that are left out are counted in a warning, which calls the recording `origin`.
    """
    total, left_out = 0, Counter[str]()
    for ticks, addresses in pieces:
        total += ticks.size
        values = {name: field.of(addresses) for name, field in sensor.address.fields.items()}
        keep = _is_sensors(sensor, addresses, values)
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


def _is_sensors(sensor: SensorMap, addresses: Ints, values: dict[str, Ints]) -> Bools:
    """Return, for each address, whether it is an event of the sensor and within its size."""
    own = addresses & sensor.address.foreign == 0
    for name, field in sensor.address.fields.items():
        if field.size is not None:
            own &= (values[name] >= 0) & (values[name] < field.size)
    return np.asarray(own)
