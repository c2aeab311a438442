"""A trained map or a network as the text files that pyNCS loads, for a lab that has the chip."""

import csv
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from somchip.exchange.probes import host_stimulus
from somchip.exchange.pyncs_channels import Channels, choose_channels
from somchip.exchange.subjects import MapSubject, NetworkSubject
from somchip.formats.aedat import US_PER_TICK
from somchip.formats.folders import claiming, filling
from somchip.formats.pyncs_setup import Setup
from somchip.formats.stored import write_record
from somchip.hwmodel import addresses
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.events import Events
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.som.run import Run

FORMAT = 1
FILES = ("mapping.txt", "stimulus.txt", "states.txt", "biases.yaml", "names.csv", "pyncs.json")

_PROBABILITY_BITS = 7
#: Silicon cannot be put at rest, so each test pattern follows this many empty cycles.
_IDLE_CYCLES = 4
_VOLTAGES = (
    "Bias voltages: they are yours to set. biases.yaml gives the time constants and levels to "
    "aim for, and somchip has no model of the bias generators."
)


class _Test(NamedTuple):
    """A stimulus for a lab to try the deployment with, its last tick, and the answers to expect."""

    deployment: Deployment
    events: Events
    stop: int
    record: dict[str, Any]
    notes: list[str]


def write_pyncs(
    subject: MapSubject | NetworkSubject, folder: Path, setup: Setup | None = None
) -> list[str]:
    """Write the files for a set-up into `folder`. Return notes on what is left to the lab."""
    test = _map_test(subject.run) if isinstance(subject, MapSubject) else _network_test(subject)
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
    with claiming(folder, FILES), filling(folder, FILES) as scratch:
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


def _map_test(run: Run) -> _Test:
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
    return _Test(run.deployment, events, onsets[-1] + cycles * cycle, record, notes)


def _network_test(subject: NetworkSubject) -> _Test:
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
    return _Test(deployment, Events.join(parts), onsets[-1] + ticks, record, notes)


def _notes(channels: Channels) -> list[str]:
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
