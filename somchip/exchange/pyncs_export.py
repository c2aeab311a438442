"""A trained map as the text files that pyNCS loads, for a lab that has the chip."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from somchip.exchange.probes import host_stimulus
from somchip.formats.aedat import US_PER_TICK
from somchip.formats.folders import filling
from somchip.formats.stored import write_record
from somchip.hwmodel import addresses
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.events import Events
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.records import Ints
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


def write_pyncs(run: Run, folder: Path) -> list[str]:
    """Write the folder, and say what is left to the lab."""
    deployment, mapper = run.deployment.frozen(), run.deployment.board.mapper
    if mapper.probability_bits != _PROBABILITY_BITS:
        raise SomchipError(
            f"board '{deployment.board.name}' has {mapper.probability_bits}-bit probabilities, and "
            f"pyNCS has {_PROBABILITY_BITS}. Train with mapper.probability_bits=7."
        )
    table, (events, onsets, winners), notes = deployment.mapper, _stimulus(run), _notes(run)
    plastic = np.unique(table.target[addresses.is_plastic(deployment.board, table.target)])
    states = deployment.states.flat[addresses.state_index(deployment.board, plastic)] / WHOLE
    tables: dict[str, tuple[str, tuple[Any, ...], str]] = {
        "mapping.txt": (
            "source, target, probability (127 always passes)",
            (table.source, table.target, table.probability),
            "%d\t%d\t%d",
        ),
        "stimulus.txt": (
            "address, time in microseconds",
            (events.addresses, events.ticks * US_PER_TICK),
            "%d\t%d",
        ),
        "states.txt": ("plastic synapse, state from 0 to 1", (plastic, states), "%d\t%.10f"),
    }
    biases = {"format": FORMAT, "chips": [b.model_dump(mode="json") for b in deployment.biases]}
    record = {
        "digest": run.digest,
        "board": deployment.board.name,
        "channels": mapper.channels,
        "shift": mapper.shift,
        "onsets_us": (onsets * US_PER_TICK).tolist(),
        "winners": winners.tolist(),
        "not_carried": notes,
    }
    with filling(folder, FILES) as scratch:
        for name, (columns, values, form) in tables.items():
            header = f"somchip pyncs format {FORMAT}: {columns}"
            np.savetxt(scratch / name, np.column_stack(values), form, header=header)
        (scratch / "biases.yaml").write_text(
            "# Levels and weights are in units of the nominal threshold. The bias voltages that\n"
            "# give these values on your chip are yours to set.\n"
            + yaml.safe_dump(biases, sort_keys=False, default_flow_style=None),
            encoding="utf-8",
        )
        _write_names(deployment, scratch / "names.csv")
        write_record(scratch / "pyncs.json", "pyncs", FORMAT, record)
    return notes


def _stimulus(run: Run) -> tuple[Events, Ints, Ints]:
    """The test patterns with the trim trains, the tick to listen from for each, and its winner."""
    stimulus, winners = host_stimulus(run)
    cycle, cycles = stimulus.cycle_ticks, 2 if stimulus.settling_ticks else 1
    shown = stimulus.events(np.arange(winners.size), 0, cycles)
    pattern, tick = np.divmod(shown.ticks, cycles * cycle)
    onsets = cycle * (_IDLE_CYCLES + np.arange(winners.size) * (_IDLE_CYCLES + cycles))
    trim = run.deployment.trim_events(0, onsets[-1] + cycles * cycle)
    events = Events.join([Events(onsets[pattern] + tick, shown.addresses), trim])
    return events, onsets + stimulus.settling_ticks, winners


def _notes(run: Run) -> list[str]:
    first = int(addresses.host_address(run.deployment.board, 0))
    notes = [
        _VOLTAGES,
        "Plastic states: the chip takes them only by forced learning, towards those in states.txt.",
        f"The sequencer's channel: the host's lines start at address {first}. Move them in "
        "mapping.txt and stimulus.txt alike if your set-up differs.",
    ]
    if run.deployment.board.mismatch.scale:
        notes.append(
            f"Your chip's mismatch: this map was trained on emulated chip {run.chip}. "
            "One trained with --board ideal makes up for none."
        )
    return notes


def _write_names(deployment: Deployment, path: Path) -> None:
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
                writer.writerows((kind, name, *each) for each in enumerate(members.tolist()))
