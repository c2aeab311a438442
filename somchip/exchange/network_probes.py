"""Inputs to fit a network's export to and to try it on, and what the chip answers to them."""

from dataclasses import dataclass, replace

import numpy as np

from somchip.backends.registry import open_backend
from somchip.hwmodel import draws
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.events import Events
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Bools
from somchip.hwmodel.sources import Source, Sources
from somchip.hwmodel.units import TICKS_PER_MS, TICKS_PER_S, Rate

PROBES = 16
#: The ticks of a probe, unless it is given; the least for a piece of input; the most for any.
_USUAL_TICKS, _FEWEST_TICKS, _MOST_TICKS = 2500, 1000, 50_000
#: The most flags that the spike trains of all probes may take.
_MOST_FLAGS = 1 << 29
#: Poisson input is made stronger in these steps, until every population fires at the last rate.
_RATES_HZ, _LIVELY_HZ = (10, 20, 40, 80, 160, 320, 640), 10


@dataclass(frozen=True, eq=False)
class Trains:
    """The spikes of each input and each population on the chip, shape (probes, ticks, members)."""

    inputs: dict[str, Bools]
    populations: dict[str, Bools]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of probes, and the number of ticks in each."""
        return next(iter(self.populations.values())).shape[:2]

    def part(self, probes: slice) -> "Trains":
        """Return the spikes of some of the probes."""
        return Trains(*({n: t[probes] for n, t in each.items()} for each in vars(self).values()))


@dataclass(frozen=True, eq=False)
class NetworkProbes:
    """The probes to fit an export to, those to try it on, and a phrase that describes them."""

    fitted: Trains
    tried: Trains
    origin: str


def network_probes(
    deployment: Deployment, given: Events | None, ticks: int | None, seed: int, progress: Progress
) -> NetworkProbes:
    """Make probes for a network, run each on the chip from rest, and split them into halves.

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
        trains = _answers(deployment, probes, ticks, seed, progress)
    else:
        for rate in (hz * deployment.stretch for hz in _RATES_HZ):
            probes = [_poisson(deployment, rate, _seed(seed, n), ticks) for n in range(PROBES)]
            trains = _answers(deployment, probes, ticks, seed, progress)
            lively = min(each.mean() for each in trains.populations.values()) * TICKS_PER_S
            if lively >= _LIVELY_HZ or 4 * rate > TICKS_PER_S:
                break
        origin = f"of Poisson input at 0 to {2 * rate:,} Hz"
    if alike := all(each == probes[0] for each in probes):
        fitted = tried = trains.part(slice(1))
    else:
        fitted, tried = (trains.part(slice(first, None, 2)) for first in (0, 1))
    origin = f"{counted(tried.shape[0], 'run')} {origin}"
    for half in (fitted, tried):
        if not any(each.any() for each in half.populations.values()):
            raise SomchipError(
                f"no neuron fires in {origin}, so there is nothing to fit an "
                "export to or to try it on. Give an --input that fires it, or a longer --duration."
            )
    return NetworkProbes(fitted, tried, origin + ", which it was also fitted to" * alike)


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
    return int(draws.key(draws.Stream.STIMULUS, seed, probe).item())


def _pieces(given: Events, ticks: int) -> list[Events]:
    """Cut up to `PROBES` evenly spread pieces that hold events. A lone piece is given twice."""
    starts = np.unique(given.ticks // ticks) * ticks if len(given) else np.zeros(1, np.int64)
    chosen = np.linspace(0, starts.size - 1, np.clip(starts.size, 2, PROBES)).round().astype(int)
    pieces = [(given.between(start, start + ticks), start) for start in starts[chosen].tolist()]
    return [Events(piece.ticks - start, piece.addresses) for piece, start in pieces]


def _poisson(deployment: Deployment, mean_hz: float, seed: int, ticks: int) -> Events:
    """Return Poisson input. Each line has its own rate, so that the probes really differ."""
    sources: Sources = {}
    for name, lines in deployment.inputs.items():
        scale = 2 * draws.uniform(draws.key(draws.Stream.STIMULUS, seed, lines))
        rate = Rate(f"{min(mean_hz, TICKS_PER_S / 2)} Hz")
        sources[name] = (Source(kind="poisson", rate=(rate,), scale=tuple(scale.tolist())),)
    return replace(deployment, sources=sources).source_events(seed, 0, ticks)


def _answers(
    deployment: Deployment, probes: list[Events], ticks: int, seed: int, progress: Progress
) -> Trains:
    """Run the chip on each probe. A line sends at most one spike a tick, as in other tools."""
    ticks *= deployment.stretch
    inputs, populations = (
        {name: np.zeros((len(probes), ticks, each.size), bool) for name, each in group.items()}
        for group in (deployment.inputs, deployment.populations)
    )
    with open_backend(deployment.frozen(), seed=seed) as device:
        for number, probe in enumerate(probes):
            progress("Running the chip", number, len(probes))
            device.rest()
            start, sent = device.tick, []
            for name, lines in deployment.inputs.items():
                when, index = probe.among(lines)
                inputs[name][number, when * deployment.stretch, index] = True
                when, index = np.nonzero(inputs[name][number])
                sent.append(deployment.events(name, start + when, index))
            spikes = device.run(Events.join(sent), ticks).spikes
            for name, trains in populations.items():
                when, index = deployment.spikes(name, spikes)
                trains[number, when - start, index] = True
    return Trains(inputs, populations)
