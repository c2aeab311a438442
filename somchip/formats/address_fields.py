"""What the bits of a sensor's addresses mean."""

from collections.abc import Mapping
from dataclasses import dataclass

from somchip.hwmodel.records import Ints


@dataclass(frozen=True)
class Field:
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

    fields: Mapping[str, Field]
    foreign: int = 0


def packet_camera(width: int | None, height: int | None) -> dict[str, Field]:
    """Return the fields of a camera event in AEDAT 3.1, as libcaer's ``polarity.h`` defines them.

    Bit 0 is not a field: it marks the event as valid.
    """
    return {"x": Field(17, 15, width), "y": Field(2, 15, height), "polarity": Field(1, 1, 2)}


def with_sources(fields: Mapping[str, Field], sources: int) -> AddressFields:
    """Return the fields with one more, ``source``, which numbers a file's sensors above bit 31."""
    return AddressFields({**fields, "source": Field(32, 16, max(1, sources))})


def _nas(channel_bits: int) -> AddressFields:
    """Return the fields of the Neuromorphic Auditory Sensor, numbered as pyNAVIS numbers them."""
    fields = {
        "channel": Field(1, channel_bits, 1 << channel_bits),
        "polarity": Field(0, 1, 2),
        "ear": Field(1 + channel_bits, 1, 2),
    }
    return AddressFields(fields, -1 << 2 + channel_bits)


def _davis(width: int, height: int) -> AddressFields:
    """Return the fields of a DAVIS camera, as jAER decodes them.

    Bit 31 marks a sample of a frame or of the inertial sensor, and bit 10 marks a trigger.
    """
    fields = {
        "x": Field(12, 10, width, reversed=True),
        "y": Field(22, 9, height),
        "polarity": Field(11, 1, 2),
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
            "channel": Field(2, 6, 64),
            "ear": Field(1, 1, 2),
            "neuron": Field(8, 2, 4),
            "filter": Field(0, 1, 2),
        },
        -1 << 10,
    ),
    # As jAER decodes it. Bit 15 marks a synchronising pulse.
    "dvs128": AddressFields(
        {
            "x": Field(1, 7, 128, reversed=True),
            "y": Field(8, 7, 128),
            "polarity": Field(0, 1, 2, reversed=True),
        },
        -1 << 15,
    ),
    "davis240": _davis(240, 180),
    "davis346": _davis(346, 260),
    "davis640": _davis(640, 480),
}
