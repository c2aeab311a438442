"""Probes: the inputs that an export is fitted to and tried on, with the chip's answers to them.

A map's probes are its test patterns. A network's are pieces of the user's input, of the network's
own sources, or of Poisson trains.

The chip runs a *deployment*, the compiled network. Its *stretch* is how many times slower than the
network's own time it runs.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from somchip.backends.registry import open_backend
from somchip.hwmodel import draws
from somchip.hwmodel.deployment import TRIM_TICKS, Deployment
from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.events import Events
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Bools, Ints
from somchip.hwmodel.sources import Source, Sources
from somchip.hwmodel.units import TICKS_PER_MS, TICKS_PER_S, Rate
from somchip.pipeline.presenting import present_from_rest
from somchip.tasks.map.network import INPUT, host_input
from somchip.tasks.map.readout import first_spikes
from somchip.tasks.map.run import Run
from somchip.tasks.map.scores import SILENT
from somchip.tasks.map.stimulus import Stimulus, encode, grid_patterns

#: Of more test patterns than this, an evenly spread share is taken.
MOST_PATTERNS = 1000
# A neuron that has not fired this long after the last input and the last winner will not win.
_SPARE_TICKS = 30


class MapProbes(NamedTuple):
    """A map's test patterns as input spikes, with the chip's winners.

    Attributes:
        latencies: The tick of each input's spike, or `SILENT`, shape (patterns, inputs).
        winners: The chip's winner for each pattern, or `SILENT`.
        ticks: How long a pattern must run before its winner is certain.
    """

    latencies: Ints
    winners: Ints
    ticks: int


def host_stimulus(run: Run) -> tuple[Stimulus, Ints]:
    """Return the stimulus that the host sends for a map's test patterns, and the chip's winners."""
    patterns = run.encoding.patterns if run.encoding else grid_patterns(run.spec)
    some = slice(None, None, -(-len(patterns) // MOST_PATTERNS))
    winners = np.array([SILENT if winner is None else winner for winner in run.winners[some]])
    stimulus = encode(run.spec, run.deployment.inputs[host_input(run.spec)], patterns[some])
    return stimulus, winners


def map_probes(run: Run) -> MapProbes:
    """Return a map's probes. An input layer on the chip gives its spikes, timed from the first."""
    stimulus, winners = host_stimulus(run)
    if (winners == SILENT).all():
        raise SomchipError(
            "no test pattern fires this map, so there are no winners to carry over. "
            "Train it with a higher plastic.weight."
        )
    deployment, patterns = run.deployment, len(run.winners)
    answered = _earliest(first_spikes(run.response, patterns, run.spec.map.size))
    if INPUT in deployment.inputs:
        lines, events = deployment.inputs[INPUT], stimulus.events(np.arange(winners.size), 0)
        sent = np.divmod(events.ticks, stimulus.cycle_ticks)
        spikes = np.column_stack([*sent, np.searchsorted(lines, events.addresses)])
        latencies = first_spikes(spikes, winners.size, lines.size)
    else:
        ticks = first_spikes(run.input_spikes, patterns, deployment.populations[INPUT].size)
        onsets = np.maximum(_earliest(ticks), 0)
        latencies, answered = (
            np.where(ticks == SILENT, SILENT, ticks - onsets[:, None]),
            answered - onsets,
        )
        latencies = latencies[:: -(-patterns // MOST_PATTERNS)]
    return MapProbes(latencies, winners, int(max(latencies.max(), answered.max())) + _SPARE_TICKS)


def _earliest(ticks: Ints) -> Ints:
    """Return each row's earliest tick, or `SILENT` if it has none."""
    fired = ticks != SILENT
    return np.where(fired.any(axis=1), ticks.min(axis=1, where=fired, initial=ticks.max()), SILENT)


PROBES = 16
#: The ticks of a probe, unless it is given; the least for a piece of input; the most for any.
_USUAL_TICKS, _FEWEST_TICKS, _MOST_TICKS = 2500, 1000, 50_000
#: The most flags that the spike trains of all probes may take.
_MOST_FLAGS = 1 << 29
#: Poisson input is made stronger in these steps, until every population fires at the last rate.
_RATES_HZ, _LIVELY_HZ = (10, 20, 40, 80, 160, 320, 640), 10


@dataclass(frozen=True, eq=False)
class ProbeSpikes:
    """The spikes of each input and each population on the chip, shape (probes, ticks, members)."""

    inputs: dict[str, Bools]
    populations: dict[str, Bools]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of probes, and the number of ticks in each."""
        return next(iter(self.populations.values())).shape[:2]

    def part(self, probes: slice) -> "ProbeSpikes":
        """Return the spikes of some of the probes."""
        return ProbeSpikes(
            *({n: t[probes] for n, t in each.items()} for each in vars(self).values())
        )


@dataclass(frozen=True, eq=False)
class NetworkProbes:
    """The probes to fit an export to, those to try it on, and a phrase that describes them.

    With `overlapping`, the two are the same, since all probes were alike.

    Attributes:
        origin: The phrase, such as ``8 runs cut from the input``.
    """

    fitted: ProbeSpikes
    tried: ProbeSpikes
    origin: str
    overlapping: bool = False


def network_probes(
    deployment: Deployment, given: Events | None, ticks: int | None, seed: int, progress: Progress
) -> NetworkProbes:
    """Return a network's probes, each run on the chip from rest, split into two halves.

    They are pieces of `given` with the network's own sources, or else Poisson trains. `given` and
    `ticks` are in the network's own time, and the result is in the chip's.
    """
    ticks = ticks or _usual_ticks(deployment, given)
    _check_size(deployment, ticks * deployment.stretch)
    if given is not None or deployment.sources or not deployment.inputs:
        pieces = _pieces(given, ticks) if given is not None else [Events()] * PROBES
        probes = [
            Events.join([piece, deployment.source_events(_seed(seed, number), 0, ticks)])
            for number, piece in enumerate(pieces)
        ]
        origin = "of the network's sources" if deployment.inputs else "without input"
        origin = origin if given is None else "cut from the input"
        trains = _run_probes(deployment, probes, ticks, seed, progress)
    else:
        for rate in (hz * deployment.stretch for hz in _RATES_HZ):
            probes = [_poisson(deployment, rate, _seed(seed, n), ticks) for n in range(PROBES)]
            trains = _run_probes(deployment, probes, ticks, seed, progress)
            lively = min(each.mean() for each in trains.populations.values()) * TICKS_PER_S
            if lively >= _LIVELY_HZ or 4 * rate > TICKS_PER_S:
                break
        origin = f"of Poisson input at 0 to {2 * rate:,} Hz"
    if alike := all(each == probes[0] for each in probes):
        fitted = tried = trains.part(slice(1))
    else:
        fitted, tried = (trains.part(slice(first, None, 2)) for first in (0, 1))
    split = NetworkProbes(fitted, tried, f"{counted(tried.shape[0], 'run')} {origin}")
    check_probes_fire(split, "Give an --input that fires it, or a longer --duration.")
    return replace(split, overlapping=alike)


def check_probes_fire(probes: NetworkProbes, remedy: str) -> None:
    """Raise `SomchipError` if the chip is silent in either half of some probes."""
    for half in (probes.fitted, probes.tried):
        if not any(each.any() for each in half.populations.values()):
            raise SomchipError(
                f"no neuron fires in {probes.origin}, so there is nothing to fit an export to or "
                f"to try it on. {remedy}"
            )


def most_probes(deployment: Deployment, ticks: int) -> int:
    """Return how many probes of so many of the chip's ticks may be held in memory at once."""
    _check_size(deployment, ticks)
    members = deployment.lines.size + deployment.neurons.size
    return max(1, _MOST_FLAGS // (PROBES * members * ticks))


def _usual_ticks(deployment: Deployment, given: Events | None) -> int:
    """Return the default length of a probe, in ticks of the network's own time."""
    usual, fewest = (-(-each // deployment.stretch) for each in (_USUAL_TICKS, _FEWEST_TICKS))
    if given is not None:
        usual = int(np.clip(-(-(given.ticks.max(initial=0) + 1) // PROBES), fewest, usual))
    sources = [source for trains in deployment.sources.values() for source in trains]
    starts = (round(source.start.ms * TICKS_PER_MS) + usual for source in sources)
    # Long enough for every source to be heard.
    return max(usual, min(max(starts, default=0), _MOST_TICKS // deployment.stretch))


def _check_size(deployment: Deployment, ticks: int) -> None:
    """Raise `SomchipError` if probes of this length would take too much time or memory."""
    members = deployment.lines.size + deployment.neurons.size
    most = min(_MOST_TICKS, _MOST_FLAGS // (PROBES * members))
    if ticks > most:
        own_ms = TICKS_PER_MS * deployment.stretch
        raise SomchipError(
            f"each input that the export is tried on would last {ticks / own_ms:g} ms; the limit "
            f"for this network is {most / own_ms:g} ms. Give a shorter --duration."
        )


def _seed(seed: int, probe: int) -> int:
    """Return the seed of one probe's random draws."""
    return int(draws.key(draws.Stream.STIMULUS, seed, probe).item())


def _pieces(given: Events, ticks: int) -> list[Events]:
    """Return 2 to `PROBES` evenly spread pieces of the input, each timed from its own start.

    A piece lasts `ticks`, and only pieces that hold events are chosen. A lone piece comes twice.
    """
    starts = np.unique(given.ticks // ticks) * ticks if len(given) else np.zeros(1, np.int64)
    chosen = np.linspace(0, starts.size - 1, np.clip(starts.size, 2, PROBES)).round().astype(int)
    pieces = [(given.between(start, start + ticks), start) for start in starts[chosen].tolist()]
    return [piece.delayed(-start) for piece, start in pieces]


def _poisson(deployment: Deployment, mean_hz: float, seed: int, ticks: int) -> Events:
    """Return Poisson input. Each line has its own rate, so that the probes really differ."""
    sources: Sources = {}
    for name, lines in deployment.inputs.items():
        scale = 2 * draws.uniform(draws.key(draws.Stream.STIMULUS, seed, lines))
        rate = Rate(f"{min(mean_hz, TICKS_PER_S / 2)} Hz")
        sources[name] = (Source(kind="poisson", rate=(rate,), scale=tuple(scale.tolist())),)
    return replace(deployment, sources=sources).source_events(seed, 0, ticks)


def _run_probes(
    deployment: Deployment, probes: list[Events], ticks: int, seed: int, progress: Progress
) -> ProbeSpikes:
    """Return the chip's spikes for each probe.

    As in other tools, a line spikes once a tick at most.
    """
    shape = len(probes), ticks * deployment.stretch
    inputs = {name: np.zeros((*shape, each.size), bool) for name, each in deployment.inputs.items()}
    for number, probe in enumerate(probes):
        for name, lines in deployment.inputs.items():
            when, index = probe.among(lines)
            inputs[name][number, when * deployment.stretch, index] = True
    return record_chip(deployment, inputs, shape, seed, progress)


def record_chip(
    deployment: Deployment,
    inputs: dict[str, Bools],
    shape: tuple[int, ...],
    seed: int,
    progress: Progress,
) -> ProbeSpikes:
    """Return the chip's spikes, from rest, for each input's trains. `shape` is (probes, ticks)."""
    probes, ticks = shape
    spikes = {n: np.zeros((*shape, each.size), bool) for n, each in deployment.populations.items()}
    # Whole periods of the trim trains, so that every probe meets the same trim events.
    period = TRIM_TICKS * -(-ticks // TRIM_TICKS)
    with open_backend(deployment.frozen(), seed=seed) as device:
        for number in range(probes):
            progress("Running the chip", number, probes)
            sent = (deployment.events(name, *t[number].nonzero()) for name, t in inputs.items())
            heard = present_from_rest(device, Events.join(sent), 1, period)
            for name, trains in spikes.items():
                _, when, index = heard.of(name)
                trains[number, when[when < ticks], index[when < ticks]] = True
    return ProbeSpikes(inputs, spikes)
