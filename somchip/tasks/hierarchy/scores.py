"""Testing a hierarchy with learning off, and scoring how well its spikes reflect the context.

The *context* lists the objects and their binary features, which the map (the *hierarchy*) has
learned. A *superset* is the features that two objects share. A *trial* here is one showing of a
test pattern.
"""

from dataclasses import dataclass

import numpy as np

from somchip.backends.interface import Backend
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Bools, Floats, Ints
from somchip.pipeline.presenting import present_from_rest
from somchip.tasks.hierarchy.context import Context
from somchip.tasks.hierarchy.network import encode
from somchip.tasks.hierarchy.spec import HierarchySpec
from somchip.tasks.map.network import INPUT, MAP
from somchip.tasks.map.scores import SILENT, stress
from somchip.tasks.map.spec import Grid

#: Responses that correlate at least this well count as the same.
SAME = 0.8


@dataclass(frozen=True, eq=False)
class HierarchyResponses:
    """What the map did for each of `Context.patterns`.

    Attributes:
        firing: The share of trials in which each map neuron fired, shape (patterns, neurons).
        winners: The neuron that most often fired first, or `SILENT`.
    """

    firing: Floats
    winners: Ints


@dataclass(frozen=True)
class HierarchyScores:
    """Mean correlations between responses. One that a context has no pairs for is None.

    Attributes:
        superset: A lowest superset's response with the sum of its members'.
        other_supersets: The same response with the sums for lowest supersets of other objects.
        higher_supersets: Like `superset`, for those that have others below them.
        siblings: An object's response with those of its nearest objects. `far` is for the
            farthest, and `cousins` for those between.
        contrast: `superset` less `far`, since a map that answers everything alike matches any sum.
            With no superset an object is its own, and with no far objects siblings stand in.
        distinct: How many different responses the objects get.
        e_mds: As for other maps. Objects that differ most are as far apart as neurons can be.
        winners: Each object's winning neuron, or None.
    """

    superset: float | None
    other_supersets: float | None
    higher_supersets: float | None
    siblings: float | None
    cousins: float | None
    far: float | None
    contrast: float
    distinct: int
    e_mds: float
    winners: tuple[int | None, ...]


def correlations(rows: Floats, columns: Floats) -> Floats:
    """Return Pearson's r of each of `rows` with each of `columns`, shape (rows, columns).

    A flat response gives 0.
    """
    centred = (each - each.mean(axis=1, keepdims=True) for each in (rows, columns))
    left, right = (
        each / np.linalg.norm(each, axis=1, keepdims=True).clip(1e-9) for each in centred
    )
    return np.asarray(left @ right.T)


def object_firing(context: Context, responses: HierarchyResponses) -> Floats:
    """Return the rows of the responses' `firing` that belong to objects, and not to supersets."""
    return responses.firing[len(context.supersets) :]


def predicted_firing(context: Context, responses: HierarchyResponses) -> Floats:
    """Return, for each test pattern, the sum of its members' responses.

    An object is its own member.
    """
    objects = object_firing(context, responses)
    return np.concatenate([context.members @ objects, objects])


def score_responses(grid: Grid, context: Context, responses: HierarchyResponses) -> HierarchyScores:
    """Return the scores of a map's responses to a context's test patterns."""
    from scipy.sparse.csgraph import connected_components  # other training need not import it

    objects, lowest = object_firing(context, responses), context.lowest
    alike = correlations(objects, objects)
    foretold = correlations(responses.firing[: lowest.size], context.members @ objects)
    unrelated = np.outer(lowest, lowest) & ~(context.members @ context.members.T)
    winners = responses.winners[len(context.supersets) :]
    heard = winners != SILENT
    own = foretold.diagonal()[lowest] if lowest.any() else alike.diagonal()
    farthest = context.kinship["far" if context.kinship["far"].any() else "siblings"]
    return HierarchyScores(
        superset=_mean(foretold.diagonal(), lowest),
        other_supersets=_mean(foretold, unrelated),
        higher_supersets=_mean(foretold.diagonal(), ~lowest),
        **{kin: _mean(alike, pairs) for kin, pairs in context.kinship.items()},
        contrast=round(float(own.mean() - alike[farthest].mean()), 6),
        distinct=int(connected_components(alike[np.ix_(heard, heard)] >= SAME)[0]),
        e_mds=_e_mds(grid, context, winners),
        winners=tuple(None if winner == SILENT else int(winner) for winner in winners),
    )


def recall(context: Context, usual: HierarchyResponses, tested: HierarchyResponses) -> float | None:
    """Return the mean correlation of objects' `tested` responses with their lowest supersets.

    A superset stands for the sum of its members' `usual` responses. The result is None without
    supersets.
    """
    lowest = np.flatnonzero(context.lowest)
    match = correlations(predicted_firing(context, usual)[lowest], object_firing(context, tested))
    return _mean(match, context.members[lowest])


def _mean(values: Floats, chosen: Bools) -> float | None:
    """Return the mean of the chosen values, or None if none is chosen."""
    return round(float(values[chosen].mean()), 6) if chosen.any() else None


def _e_mds(grid: Grid, context: Context, winners: Ints) -> float:
    """Return E_MDS, with the two most different objects as far apart as neurons can be."""
    widest = np.linalg.norm((0.5, 0.5) if grid.wrap else 1 - 1 / np.array(grid.shape))
    return stress(grid, np.sqrt(context.differences / context.differences.max()) * widest, winners)


#: A test trial is two silent cycles, in which the last one fades and trim settles, and one shown.
_TRIAL_CYCLES = 3


def show_test_patterns(
    device: Backend, spec: HierarchySpec, context: Context, progress: Progress = quiet
) -> HierarchyResponses:
    """Show each test pattern from rest, and return the map's responses. Learning must be off."""
    phases, trials, patterns = spec.encoder, spec.testing.trials, context.patterns
    cycle, period = phases.cycle.ticks, _TRIAL_CYCLES * phases.cycle.ticks
    firing, winners = np.zeros((len(patterns), spec.map.size)), np.full(len(patterns), SILENT)
    frozen = device.deployment
    for number, pattern in enumerate(patterns):
        progress("Testing", number, len(patterns))
        onsets = device.tick + period * np.arange(1, trials + 1) - cycle
        shown = np.tile(pattern, (trials, 1))
        events = encode(phases, shown, onsets, frozen.inputs[INPUT], device.seed)
        sent = events.delayed(-device.tick)
        _, ticks, neurons = present_from_rest(device, sent, 1, trials * period).of(MAP)
        trial, phase = np.divmod(ticks, period)
        heard = phase >= period - cycle
        first = np.full((trials, firing.shape[1]), period)
        np.minimum.at(first, (trial[heard], neurons[heard]), phase[heard])
        firing[number] = (first < period).mean(axis=0)
        winners[number] = _winner(first, period)
    return HierarchyResponses(firing, winners)


def _winner(first: Ints, never: int) -> int:
    """Return the neuron that most often fires first, or `SILENT` if none ever fires.

    `first` holds first-spike ticks of the shape (trials, neurons), with `never` for no spike.
    """
    wins = ((first == first.min(axis=1, keepdims=True)) & (first < never)).sum(axis=0)
    return int(wins.argmax()) if wins.any() else SILENT
