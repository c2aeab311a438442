"""Write a trained map or a network as the text files that pyNCS loads, for a lab with the chip.

A *deployment* is the compiled network. A *host line* is an address on which the computer, the host,
sends it input spikes. A *trim line* is a host line that carries a steady train, which shifts a
neuron's resting potential. A *slot* of a set-up is a place for one chip, with its own channels on
the bus.

The addresses are first moved to the channels of the lab's set-up. A deployment numbers its host
lines past all of its board's channels, and pyNCS silently drops such addresses. So they move to a
slot that has no chip.
"""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from somchip.exporters.exportable import ExportableMap, ExportableNetwork
from somchip.exporters.probes import host_stimulus
from somchip.exporters.pyncs_setup import DOCUMENTED, PyncsSetup, Slot
from somchip.hwmodel import addresses
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.events import Events
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.records import Ints
from somchip.io.events.aedat import US_PER_TICK
from somchip.io.folders import reserving_folder, writing_folder
from somchip.io.stored import write_record
from somchip.tasks.map.run import Run

#: The chip that the bundled boards describe, by the name of its file in pyNCS.
_OUR_CHIP = "ifslwta"
#: pyNCS's virtual chip, ``linear.csv``, has 2^12 lines.
_LINE_BITS = 12


@dataclass(frozen=True, eq=False)
class Channels:
    """A deployment's place in a set-up.

    Attributes:
        chips: The slot of each of its chips.
        hosts: The slots whose virtual chips send its host lines.
    """

    deployment: Deployment
    setup: PyncsSetup
    chips: list[int]
    hosts: list[int]

    def translate(self, physical: Ints) -> Ints:
        """Return the set-up's address for each of some addresses of the deployment."""
        board, slots = self.deployment.board, self.setup.slots
        channel, local = np.divmod(physical, 1 << board.mapper.shift)
        on_chips = np.zeros(2 * board.mapper.channels, np.int64)
        for chip, slot in enumerate(self.chips):
            on_chips[[chip, chip + board.mapper.channels]] = np.array(slots[slot][:2])
        host = channel >= on_chips.size
        channel[~host] = on_chips[channel[~host]]
        line = physical[host] - addresses.host_address(board, 0)
        group, local[host] = np.divmod(line, 1 << _line_bits(self.setup))
        channel[host] = np.array([slots[slot].host_sends for slot in self.hosts], np.int64)[group]
        return np.asarray(channel << self.setup.shift | local)

    def summary(self) -> dict[str, Any]:
        """Return the slots and channels, as ``pyncs.json`` states them."""
        slots = self.setup.slots
        return {
            "bits": list(self.setup.bits),
            "chips": [
                {"slot": n, "sends": slots[n].sends, "listens": slots[n].listens}
                for n in self.chips
            ],
            "host": [{"slot": n, "sends": slots[n].host_sends} for n in self.hosts],
        }

    def describe(self) -> str:
        """Return the slots and channels as a phrase for messages."""
        hosts = [self.setup.slots[slot].host_sends for slot in self.hosts]
        return (
            f"the channel in bits {list(self.setup.bits)}, chips in {_listed('slot', self.chips)}"
            f", and the host's lines on {_listed('channel', hosts)}, from a virtualchip with "
            f"linear.csv in {_listed('slot', self.hosts)}"
        )


def choose_channels(deployment: Deployment, setup: PyncsSetup | None) -> Channels:
    """Return the slots of a deployment's chips and host lines in a set-up.

    Without a set-up, pyNCS's documented one is used. If that is too small, a wider one is made,
    with a warning.
    """
    if setup is not None:
        channels = _fit(deployment, setup)
        missing = [slot for slot in channels.hosts if slot not in setup.virtual]
        if setup.chips is not None and missing:
            warn(
                f"{setup.name} has no virtual chip for the host's lines. Add a <virtualchip> with "
                f"linear.csv in {_listed('slot', missing)}, or pyNCS will misread the stimulus."
            )
        return channels
    try:
        return _fit(deployment, DOCUMENTED)
    except SomchipError:
        channels = _fit(deployment, _widened(deployment))
    warn(
        f"the map's {counted(deployment.chips, 'chip')} and the host's lines do not fit "
        f"{DOCUMENTED.name}, which would drop the stimulus without an error. The files are for "
        f"a wider one, with {channels.describe()}. pyncs.json has each slot's channels. Widen "
        "yours to match, or give it with --setup."
    )
    return channels


def _fit(deployment: Deployment, setup: PyncsSetup) -> Channels:
    """Return slots for the chips and the host's lines, or raise `SomchipError` if too few."""
    layout = deployment.board.layout
    if (bits := layout.neuron_bits + layout.slot_bits) > setup.shift:
        raise SomchipError(
            f"a synapse's address takes {bits} bits, and {setup.name} has {setup.shift} below the "
            f"channel. Start the channel at bit {bits + 1} or later."
        )
    chips = _chip_slots(deployment.chips, setup)
    used = [channel for slot in chips for channel in setup.slots[slot][:2]]
    if len(set(used)) < len(used):
        raise SomchipError(
            f"in {setup.name}, the channels of {_listed('slot', chips)} are not all different. "
            "Give each chip one to send on, and another to listen on."
        )
    # Chips that the map does not use still occupy their channels.
    taken = {channel for slot in setup.chips or chips for channel in setup.slots[slot]}
    free = []
    for slot in (*setup.virtual, *sorted(setup.slots)):
        if (channel := setup.slots[slot].host_sends) is not None and channel not in taken:
            free.append(slot)
            taken.add(channel)
    needed = _host_channels(deployment, _line_bits(setup))
    if len(free) < needed:
        raise SomchipError(
            f"the host's lines need {counted(needed, 'channel')} that no chip uses, and "
            f"{setup.name} has {len(free)}. Add a <slot> with a new channel in <aerMon out> and "
            "<aerSeq out>, a bit to <channelAddressing> if none is left, and a <virtualchip> in "
            "that slot. Or train a map of fewer chips."
        )
    return Channels(deployment, setup, chips, free[:needed])


def _chip_slots(needed: int, setup: PyncsSetup) -> list[int]:
    """Return the first `needed` slots of a set-up that hold a chip of our kind."""
    wired = [n for n, slot in sorted(setup.slots.items()) if None not in slot[:2]]
    kind = "slots with <aerMon out> and <aerSeq in>"
    if setup.chips is not None:
        wired = [slot for slot in wired if slot in setup.chips]
        ours = [slot for slot in wired if _OUR_CHIP in setup.chips[slot].lower()]
        if not ours and len(wired) > needed:
            raise SomchipError(
                f"{setup.name} has {len(wired)} chips, the map takes {needed}, and no chipfile's "
                f"name says which. Put '{_OUR_CHIP}' in the names of those that it is for."
            )
        wired, kind = (ours, f"{_OUR_CHIP} chips") if ours else (wired, f"chips in {kind}")
    if len(wired) < needed:
        raise SomchipError(
            f"the map takes {counted(needed, 'chip')}, and {setup.name} has only {len(wired)} "
            f"({kind}). Add more, or train a smaller map."
        )
    return wired[:needed]


def _widened(deployment: Deployment) -> PyncsSetup:
    """Return a set-up with the board's own channels, and as many more as the host's lines need."""
    mapper = deployment.board.mapper
    slots = {n: Slot(n, n + mapper.channels, n) for n in range(deployment.chips)}
    hosts = _host_channels(deployment, min(_LINE_BITS, mapper.shift))
    for n, channel in enumerate(range(2 * mapper.channels, 2 * mapper.channels + hosts)):
        slots[mapper.channels + n] = Slot(channel, None, channel)
    width = (2 * mapper.channels + hosts - 1).bit_length()
    return PyncsSetup(
        "a wider set-up", tuple(range(mapper.shift + 1, mapper.shift + 1 + width)), slots
    )


def _line_bits(setup: PyncsSetup) -> int:
    """Return how many address bits number the host lines within one channel."""
    return min(_LINE_BITS, setup.shift)


def _host_channels(deployment: Deployment, line_bits: int) -> int:
    """Return how many channels the host's lines need."""
    last = deployment.lines.max() - addresses.host_address(deployment.board, 0)
    return int(last >> line_bits) + 1


def _listed(noun: str, numbers: list[int] | list[int | None]) -> str:
    """Return a noun with its numbers for a message, such as ``slot 2`` or ``slots 0, 1``."""
    return f"{noun}{'s' if len(numbers) > 1 else ''} {', '.join(map(str, numbers))}"


FORMAT = 1
FILES = ("mapping.txt", "stimulus.txt", "states.txt", "biases.yaml", "names.csv", "pyncs.json")

_PROBABILITY_BITS = 7
#: Silicon cannot be put at rest, so each test pattern follows this many empty cycles.
_IDLE_CYCLES = 4
_VOLTAGES = (
    "Bias voltages: they are yours to set. biases.yaml gives the time constants and levels to "
    "aim for, and somchip has no model of the bias generators."
)


class _TestStimulus(NamedTuple):
    """A stimulus for a lab to try the deployment with.

    Attributes:
        events: The input spikes, without trim.
        stop: The tick at which the stimulus ends.
        record: Its onsets and the answers to expect, as keys of ``pyncs.json``.
        notes: Remarks for the lab on the mismatch that the deployment makes up for.
    """

    deployment: Deployment
    events: Events
    stop: int
    record: dict[str, Any]
    notes: list[str]


def write_pyncs(
    subject: ExportableMap | ExportableNetwork, folder: Path, setup: PyncsSetup | None = None
) -> list[str]:
    """Write the files for a set-up into `folder`. Return notes on what is left to the lab."""
    test = _map_test(subject.run) if isinstance(subject, ExportableMap) else _network_test(subject)
    deployment, mapper = test.deployment.frozen(), test.deployment.board.mapper
    if mapper.probability_bits != _PROBABILITY_BITS:
        raise SomchipError(
            f"board '{deployment.board.name}' has {mapper.probability_bits}-bit probabilities, and "
            f"pyNCS has {_PROBABILITY_BITS}. Use mapper.probability_bits=7."
        )
    channels = choose_channels(deployment, setup)
    table, events = (
        deployment.mapper,
        Events.join([test.events, deployment.trim_events(0, test.stop)]),
    )
    moved, notes = channels.translate, [*_notes(channels), *test.notes]
    plastic = np.unique(table.target[addresses.is_plastic(deployment.board, table.target)])
    states = deployment.states.flat[addresses.state_index(deployment.board, plastic)] / WHOLE
    tables: dict[str, tuple[str, tuple[Any, ...], str]] = {
        "mapping.txt": (
            "source, target, probability (127 always passes)",
            (moved(table.source), moved(table.target), table.probability),
            "%d\t%d\t%d",
        ),
        "stimulus.txt": (
            "address, time in microseconds",
            (moved(events.addresses), events.ticks * US_PER_TICK),
            "%d\t%d",
        ),
        "states.txt": ("plastic synapse, state from 0 to 1", (moved(plastic), states), "%d\t%.10f"),
    }
    biases = {"format": FORMAT, "chips": [b.model_dump(mode="json") for b in deployment.biases]}
    record = {
        "board": deployment.board.name,
        "channels": mapper.channels,
        "shift": channels.setup.shift,
        "setup": channels.summary(),
        **test.record,
        "not_carried": notes,
    }
    with reserving_folder(folder, FILES), writing_folder(folder, FILES) as scratch:
        for name, (columns, values, form) in tables.items():
            header = f"somchip pyncs format {FORMAT}: {columns}"
            np.savetxt(scratch / name, np.column_stack(values), form, header=header)
        (scratch / "biases.yaml").write_text(
            "# Levels and weights are in units of the nominal threshold. The bias voltages that\n"
            "# give these values on your chip are yours to set.\n"
            + yaml.safe_dump(biases, sort_keys=False, default_flow_style=None),
            encoding="utf-8",
        )
        _write_names(channels, scratch / "names.csv")
        write_record(scratch / "pyncs.json", "pyncs", FORMAT, record)
    return notes


def _map_test(run: Run) -> _TestStimulus:
    """Return a map's test patterns as a stimulus, with each one's onset and winner."""
    stimulus, winners = host_stimulus(run)
    cycle, cycles = stimulus.cycle_ticks, 2 if stimulus.settling_ticks else 1
    shown = stimulus.events(np.arange(winners.size), 0, cycles)
    pattern, tick = np.divmod(shown.ticks, cycles * cycle)
    onsets = cycle * (_IDLE_CYCLES + np.arange(winners.size) * (_IDLE_CYCLES + cycles))
    record = {
        "digest": run.digest,
        "onsets_us": ((onsets + stimulus.settling_ticks) * US_PER_TICK).tolist(),
        "winners": winners.tolist(),
    }
    notes = [
        f"Your chip's mismatch: this map was trained on emulated instance {run.chip}. "
        "One trained with --board ideal makes up for none."
    ] * bool(run.deployment.board.mismatch.scale)
    events = Events(onsets[pattern] + tick, shown.addresses)
    return _TestStimulus(run.deployment, events, onsets[-1] + cycles * cycle, record, notes)


def _network_test(subject: ExportableNetwork) -> _TestStimulus:
    """Return a network's probes as a stimulus, each after a pause as long as itself."""
    deployment, tried = subject.deployment, subject.probes.tried
    (probes, ticks), parts = tried.shape, []
    onsets = ticks * (1 + 2 * np.arange(probes))
    for name, trains in tried.inputs.items():
        probe, tick, index = trains.nonzero()
        parts.append(deployment.events(name, onsets[probe] + tick, index))
    record = {
        "onsets_us": (onsets * US_PER_TICK).tolist(),
        "duration_us": ticks * US_PER_TICK,
        "stretch": deployment.stretch,
        "counts": {name: each.sum(axis=1).tolist() for name, each in tried.populations.items()},
    }
    notes = [
        "Your chip's mismatch: this deployment makes up for that of instance "
        f"{deployment.calibrated_for} of board '{deployment.board.name}'."
    ] * (deployment.calibrated_for is not None)
    return _TestStimulus(deployment, Events.join(parts), onsets[-1] + ticks, record, notes)


def _notes(channels: Channels) -> list[str]:
    """Return the notes that tell a lab what the exported files leave to it."""
    return [
        _VOLTAGES,
        "Plastic states: the chip takes them only by forced learning, towards those in states.txt.",
        f"Other set-ups: the addresses are for {channels.setup.name}, with {channels.describe()}. "
        "If yours differs, export again with --setup.",
    ]


def _write_names(channels: Channels, path: Path) -> None:
    """Write a CSV file with the address of every input line, neuron and trim line."""
    deployment = channels.deployment
    groups = {
        "input": deployment.inputs,
        "population": deployment.populations,
        "trim": {"trim": deployment.trim},
    }
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(("kind", "name", "index", "address"))
        for kind, named in groups.items():
            for name, members in named.items():
                moved = channels.translate(members).tolist()
                writer.writerows((kind, name, *each) for each in enumerate(moved))
