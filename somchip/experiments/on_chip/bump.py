"""A bump of activity outlasts its input, on the hard-wired neighbours and inhibitory pool.

The chip's array of neurons is a ring. Each excites itself and three neighbours on either side, and
the pool inhibits them all. A short cue starts a bump, which must then keep itself going.

A *trial* here is one cue and the delay after it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field, model_validator

from somchip.backends.registry import open_backend
from somchip.experiments.setup import Chips, ExperimentSetup
from somchip.hwmodel.biases import Filter, Neuron, Weight
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import BadKeyError, SomchipError
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Floats, Ints, Record
from somchip.hwmodel.units import TICKS_PER_MS, TICKS_PER_S, Time
from somchip.io.catalog import DEFAULT_BOARD, load_board
from somchip.mapping.compiler import compile_network
from somchip.mapping.network import Network, grid_squares
from somchip.report.claims import Findings, at_least, at_most
from somchip.report.style import ACCENT, MUTED, WARM, new_figure, to_png

SOURCE = (
    "M. Kaiser, Neuroinformatics, lecture 10: Cortical maps and competitive population coding "
    "(the dynamic neural field), here in spiking neurons"
)
QUICK: dict[str, Any] = {"chips": 2, "cues": 4, "delay": "1 s"}

_CHOICES = {
    "numbers": "The lecture's field is of rate units, and it gives no numbers. The biases and the "
    "tests are ours.",
    "calibration": "There is none: hard-wired weights cannot be evened out.",
    "a bump": "What fires in the last 200 ms of the delay, if that is under a quarter of the ring.",
}
_RING, _POOL, _CUE = "ring", "pool", "cue"
_WHOLE = "Neighbours and pool"
_WINDOW_TICKS, _CUE_GAP_TICKS, _LONGEST = 200 * TICKS_PER_MS, TICKS_PER_MS, Time("60 s")


class Parameters(Record):
    """Each chip is cued at `cues` places, for `cue_time`, and then left alone for `delay`.

    A cue is a 1 kHz train into the neurons within `cue_radius`. `neighbours` holds the weights
    to a neuron itself and to its first, second and third neighbours.
    """

    chips: Chips = 16
    cues: int = Field(default=12, ge=1, le=1000)
    cue_time: Time = Time("100 ms")
    cue_radius: int = Field(default=3, ge=0, le=30)
    cue_weight: float = Field(default=4, gt=0, le=1000)
    delay: Time = Time("3 s")
    neuron: Neuron = Neuron(tau_m=Time("10 ms"), refractory=Time("5 ms"), floor=-1)
    excitation: Filter = Filter(tau=Time("40 ms"), rise=Time("1 ms"))
    inhibition: Filter = Filter(tau=Time("5 ms"), rise=Time("1 ms"))
    neighbours: tuple[Weight, Weight, Weight, Weight] = (8, 8, 6.4, 4.8)
    to_pool: Weight = 1
    from_pool: Weight = 8

    @model_validator(mode="after")
    def _check_times(self) -> "Parameters":
        for key, least in (("cue_time", _CUE_GAP_TICKS), ("delay", 2 * _WINDOW_TICKS)):
            if not least <= (time := getattr(self, key)).ticks <= _LONGEST.ticks:
                problem = f"{time} must be from {least // TICKS_PER_MS} ms to {_LONGEST}."
                raise BadKeyError(problem, (key,))
        return self


@dataclass(frozen=True, eq=False)
class _Trial:
    """The ring's spikes after one cue, and the rate of each neuron at the end of the delay.

    Attributes:
        cue: The neuron at the centre of the cue.
        ticks: The time of each spike since the cue began, and `neurons` who fired it. Both are
            empty except in the one trial per chip that may be drawn.
        rates: Each neuron's rate in Hz over the last 200 ms.
    """

    cue: int
    ticks: Ints
    neurons: Ints
    rates: Floats

    @property
    def width(self) -> int:
        """How many neurons still fire at the end of the delay."""
        return int(np.count_nonzero(self.rates))

    @property
    def is_bump(self) -> bool:
        """Whether some neurons still fire, but fewer than a quarter of the ring."""
        return 0 < self.width < self.rates.size / 4

    @property
    def drift(self) -> float:
        """The distance from the cue to the centre of activity, in neurons."""
        turns = (np.arange(self.rates.size) - self.cue) / self.rates.size
        centre = np.angle(self.rates @ np.exp(2j * np.pi * turns))
        return float(abs(centre) / (2 * np.pi) * self.rates.size)


def run(parameters: Parameters, seed: int, progress: Progress, setup: ExperimentSetup) -> Findings:
    """Cue each chip as it is, without neighbour excitation, and without the pool; return the
    findings.
    """
    p, board = parameters, load_board(setup.board or DEFAULT_BOARD, setup.settings)
    conditions = {
        _WHOLE: p,
        "No neighbour excitation": p.replace(neighbours=(0, 0, 0, 0)),
        "No inhibitory pool": p.replace(from_pool=0),
    }
    instances = setup.instances(p.chips, seed)
    found: dict[str, list[_Trial]] = {}
    for name, condition in conditions.items():
        deployment, found[name] = _deploy(condition, board), []
        # One cue is enough for a control, whose outcome does not depend on the place.
        cues = p.cues if condition is p else 1
        for done, (chip, own_seed) in enumerate(instances):
            progress(name, done, p.chips)
            found[name] += _trials(deployment, p, cues, setup.backend, chip, own_seed)

    whole, unexcited, uninhibited = found.values()
    bumps = [trial for trial in whole if trial.is_bump]
    kept = [np.mean([trial.is_bump for trial in each]) for each in (whole, unexcited, uninhibited)]
    drift = np.median([trial.drift for trial in bumps]) if bumps else np.nan
    claims = (
        at_least(
            f"share of cues with a bump {p.delay.ms / 1000:g} s later", "it stays", kept[0], 0.95
        ),
        at_most("its distance from the cue, in neurons, median", "it stays put", drift, 4),
        at_least("that share, less the one without neighbours", "needed", kept[0] - kept[1], 0.9),
        at_least("that share, less the one without the pool", "needed", kept[0] - kept[2], 0.9),
    )
    return Findings(claims, _draw(found, p), _CHOICES, board)


def _deploy(p: Parameters, board: Board) -> Deployment:
    """Return the deployment of the ring and its pool, which must use the chip's hard
    wires alone.
    """
    size, strongest = board.layout.first_pool_neuron, max(p.neighbours)
    profile = np.pad(p.neighbours, (0, size)) / (strongest or 1)
    steps = np.sqrt(grid_squares((size,), wrap=True)).astype(np.int64)
    links = (
        (_CUE, _RING, "excitatory", "one-to-one", p.cue_weight, p.excitation),
        (_RING, _RING, "excitatory", profile[steps], strongest, p.excitation),
        (_RING, _POOL, "excitatory", "all", p.to_pool, p.excitation),
        (_POOL, _RING, "inhibitory", "all", p.from_pool, p.inhibition),
    )
    described = {
        "inputs": {_CUE: size},
        "populations": {
            _RING: {"size": size, **dict(p.neuron)},
            _POOL: {"size": board.layout.pool, **dict(p.neuron)},
        },
        "projections": [
            {"from": source, "to": target, "kind": kind, "connect": connect, "weight": weight}
            | dict(timing)
            for source, target, kind, connect, weight, timing in links
            if weight
        ],
    }
    compilation = compile_network(Network.model_validate(described), board)
    if np.isin(compilation.deployment.mapper.source, compilation.deployment.neurons).any():
        raise SomchipError(
            f"the hard wires of board '{board.name}' cannot carry this network. Keep the weights "
            f"at most {board.ranges.weight[1]:g}."
        )
    return compilation.deployment


def _trials(
    deployment: Deployment, p: Parameters, cues: int, backend: str, chip: int, seed: int
) -> list[_Trial]:
    """Cue one instance at evenly spaced places, and return the response to each cue."""
    size, length = deployment.populations[_RING].size, p.cue_time.ticks + p.delay.ticks
    beats, around = np.meshgrid(
        np.arange(0, p.cue_time.ticks, _CUE_GAP_TICKS), np.arange(-p.cue_radius, p.cue_radius + 1)
    )
    trials = []
    with open_backend(deployment, backend, chip=chip, seed=seed) as device:
        for place in range(cues):
            device.rest()
            start, cue = device.tick, size * (2 * place + 1) // (2 * cues)
            events = deployment.events(_CUE, start + beats.ravel(), (cue + around.ravel()) % size)
            ticks, neurons = deployment.spikes(_RING, device.run(events, length).spikes)
            late = np.bincount(neurons[ticks >= device.tick - _WINDOW_TICKS], minlength=size)
            drawn = slice(None if place == cues // 2 else 0)  # only one raster a chip is kept
            rates = late * TICKS_PER_S / _WINDOW_TICKS
            trials.append(_Trial(cue, ticks[drawn] - start, neurons[drawn].copy(), rates))
    return trials


def _draw(found: dict[str, list[_Trial]], p: Parameters) -> bytes:
    """Return a PNG with a raster for each condition, and the rates at the end of the delay."""
    with new_figure("A bump on the emulated chip's hard-wired connections", 11, 3.2) as figure:
        *rasters, profiles = figure.subplots(1, len(found) + 1, sharey=True)
        for axes, (name, trials) in zip(rasters, found.items(), strict=True):
            trial = trials[p.cues // 2 if name == _WHOLE else 0]
            axes.axvspan(0, p.cue_time.ms / 1000, color=WARM, alpha=0.25, linewidth=0)
            axes.plot(trial.ticks / TICKS_PER_S, trial.neurons, ",", color=ACCENT)
            end = (p.cue_time.ms + p.delay.ms) / 1000
            axes.set(title=name, xlabel="time (s); the cue is shaded", xlim=(0, end))
        for trial in found[_WHOLE][: p.cues : -(-p.cues // 4)]:
            profiles.axhline(trial.cue, color=MUTED, linewidth=0.6)
            profiles.fill_betweenx(
                range(trial.rates.size), trial.rates, color=ACCENT, linewidth=0, alpha=0.7
            )
        profiles.set(title="At the end, for cues at the lines", xlabel="rate (Hz)")
        rasters[0].set(ylabel="neuron", ylim=(0, trial.rates.size))
        return to_png(figure)
