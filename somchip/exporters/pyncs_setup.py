"""Reading a lab's pyNCS set-up from its two XML files, to learn an export's channels.

A *slot* of a set-up is a place for one chip, with its own channels on the bus.
"""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from somchip.hwmodel.errors import SomchipError
from somchip.io.files import PathLike, expanded, open_text

MAX_CHARACTERS = 1 << 20

_ADDRESS_BITS = 32


class Slot(NamedTuple):
    """The channels of one slot of a set-up. Each is None if the set-up does not give it.

    Attributes:
        sends: The channel on which a chip in this slot sends its spikes.
        listens: The channel on which it receives events.
        host_sends: The channel on which the computer sends input, as a virtual chip in this slot.
    """

    sends: int | None
    listens: int | None
    host_sends: int | None


@dataclass(frozen=True)
class PyncsSetup:
    """A lab's pyNCS set-up: which chips are in which slots, and how they are addressed.

    Attributes:
        bits: The address bits that hold the channel, counted from 1 as in pyNCS.
        chips: The name of the chip in each slot that has one, or None if that is not known.
        virtual: The slots with a virtual chip, from which the sequencer sends.
        name: What messages call it.
        slots: The channels of each slot, by its number.
    """

    name: str
    bits: tuple[int, ...]
    slots: Mapping[int, Slot]
    chips: Mapping[int, str] | None = None
    virtual: Sequence[int] = ()

    @property
    def shift(self) -> int:
        """The lowest bit of the channel in an address, counted from 0."""
        return min(self.bits) - 1


#: The example of pyNCS's installation guide.
DOCUMENTED = PyncsSetup(
    "pyNCS's documented set-up", (14, 15, 16), {n: Slot(n, n + 4, n) for n in range(4)}
)


def read_setup(files: Sequence[PathLike]) -> PyncsSetup:
    """Return the set-up that a setuptype file, a setup file, or both in any order describe."""
    roots: dict[str, tuple[Path, ElementTree.Element]] = {}
    for path in map(expanded, files):
        root = _parse(path)
        if root.tag in roots:
            raise SomchipError(
                f"'{roots[root.tag][0]}' and '{path}' both hold a <{root.tag}>. Give one of them."
            )
        roots[root.tag] = path, root
    setup = _channels(*roots["setuptype"]) if "setuptype" in roots else DOCUMENTED
    return _with_chips(setup, *roots["setup"]) if "setup" in roots else setup


def _parse(path: Path) -> ElementTree.Element:
    """Return the root element of a pyNCS XML file."""
    with open_text(path) as stream:
        text = stream.read(MAX_CHARACTERS + 1)
    if len(text) > MAX_CHARACTERS:
        raise SomchipError(f"'{path}' has over {MAX_CHARACTERS:,} characters, the set-up's limit.")
    if "<!ENTITY" in text:
        raise SomchipError(f"'{path}' declares entities, which are not read. Write them out.")
    try:
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise SomchipError(f"'{path}' is not the XML of a pyNCS set-up: {error}.") from None
    if root.tag not in ("setuptype", "setup"):
        raise SomchipError(f"'{path}' holds a <{root.tag}>. Give pyNCS's <setuptype> or <setup>.")
    return root


def _numbers(path: Path, element: ElementTree.Element | None, key: str) -> list[int]:
    """Return the whole numbers in an attribute, or an empty list if it is absent.

    pyNCS evaluates the attribute as Python. Only plain numbers and lists of them are taken here.
    """
    if element is None or (text := element.get(key)) is None:
        return []
    try:
        value = ast.literal_eval(text.strip()) if len(text) < 1000 else None
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        value = None
    numbers: list[Any] = list(value) if isinstance(value, list | tuple) else [value]
    if not all(type(number) is int and number >= 0 for number in numbers):
        raise SomchipError(
            f"'{path}': <{element.tag}> has {key}=\"{text[:60]}\". Write out whole numbers, as in "
            "2 or [14, 15, 16]."
        )
    return numbers


def _slot_number(path: Path, element: ElementTree.Element, key: str) -> int:
    """Return the one whole number in an element's attribute `key`. Anything else is refused."""
    if len(numbers := _numbers(path, element, key)) != 1:
        raise SomchipError(f"'{path}': a <{element.tag}> needs one number as its '{key}'.")
    return numbers[0]


def _channels(path: Path, root: ElementTree.Element) -> PyncsSetup:
    """Return the slots and channels that a ``<setuptype>`` describes."""
    found = {tuple(sorted(_numbers(path, e, "bits"))) for e in root.findall("channelAddressing")}
    if len(found) != 1:
        raise SomchipError(
            f"'{path}' needs <channelAddressing> with the same bits for the monitor and the "
            "sequencer, since the mapper's rows hold addresses of both."
        )
    (bits,) = found
    if not bits or bits[0] < 1 or bits[0] - 1 + len(bits) > _ADDRESS_BITS:
        raise SomchipError(f"'{path}': the channel's bits, {list(bits)}, must be from 1 to 32.")
    slots = {}
    for element in root.findall("slot"):
        if (number := _slot_number(path, element, "id")) in slots:
            raise SomchipError(f"'{path}' has slot {number} twice. Drop one.")
        sends, listens, host_sends = (
            next(iter(_numbers(path, element.find(tag), key)), None)
            for tag, key in (("aerMon", "out"), ("aerSeq", "in"), ("aerSeq", "out"))
        )
        slots[number] = Slot(sends, listens, host_sends)
        if (highest := max(channel or 0 for channel in slots[number])) >> len(bits):
            raise SomchipError(
                f"'{path}': slot {number} has channel {highest}, but {len(bits)} bits give "
                f"channels 0 to {(1 << len(bits)) - 1}. Add a bit."
            )
    return PyncsSetup(f"the set-up in '{path.name}'", bits, slots)


def _with_chips(setup: PyncsSetup, path: Path, root: ElementTree.Element) -> PyncsSetup:
    """Return the set-up with the chips that a ``<setup>`` puts into its slots."""
    chips, virtual = {}, []
    for element in (*root.findall("chip"), *root.findall("virtualchip")):
        if (slot := _slot_number(path, element, "slot")) not in setup.slots:
            raise SomchipError(
                f"'{path}' has a chip in slot {slot}, which {setup.name} lacks. Give the "
                "setuptype file that has it, with another --setup."
            )
        if element.tag == "virtualchip":
            virtual.append(slot)
        elif slot in chips:
            raise SomchipError(f"'{path}' has two chips in slot {slot}. Move one.")
        else:
            chips[slot] = Path(element.get("chipfile", "")).stem
    return replace(setup, name=f"the set-up in '{path.name}'", chips=chips, virtual=virtual)
