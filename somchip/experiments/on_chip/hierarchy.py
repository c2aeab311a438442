"""A map of binary objects holds their hierarchy, and its biases choose the level.

Each instance is trained at every threshold, on whole objects and on objects with features dropped.
The maps that were trained at the full threshold are then recalled under weaker inhibition.

An *instance* is one fabricated board. The *spec* holds the map's settings, of which the *biases*
are those that a whole chip shares.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from somchip.backends.registry import open_backend
from somchip.experiments.setup import THESIS, Chips, ExperimentSetup, Steps
from somchip.hwmodel.errors import counted, warn
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Record
from somchip.mapping.compiler import compile_network
from somchip.pipeline.task import Data
from somchip.report.claims import (
    Claim,
    Findings,
    Published,
    at_least,
    at_most,
    between,
    provided,
    without_spread,
)
from somchip.report.hierarchy_figure import draw_matches, draw_tile
from somchip.report.style import ACCENT, INK, WARM, new_figure, to_png
from somchip.tasks.hierarchy.network import hierarchy_network
from somchip.tasks.hierarchy.scores import (
    SAME,
    HierarchyResponses,
    object_firing,
    recall,
    show_test_patterns,
)
from somchip.tasks.hierarchy.task import HierarchyRun

SOURCE = f"{THESIS}, chapter 6"
QUICK: dict[str, Any] = {
    "chips": 1,
    "steps": 400,
    "trials": 30,
    "thresholds": (0.4, 0.2),
    "responsiveness": (0.5,),
}
TAKES_DATA = True

_CHOICES = {
    "rule": "The chip's rule stands in for STDP, and the host sends the input spikes.",
    "shared biases": "Interneurons have the map's threshold and refractory time, so a lower "
    "threshold reaches them too, and each fires once a cycle at most.",
    "supersets": "The thesis's 0.92 is for the lowest ones. It gives no number for the higher "
    "ones, which are held to the same bound.",
    "other supersets": "The thesis gives -0.08 for a third of the pairs and -0.37 for the rest. "
    "We compare their mean.",
    "dropped features": "The thesis draws these results and calls them the same, so they are held "
    "to the numbers for whole objects.",
    "merging": f"Responses count as the same from a correlation of {SAME}. The thesis judged "
    "by eye.",
    "recall": "The gain is the mean over the levels of responsiveness from 0.3 to 0.6, where the "
    "thesis found one; if there are none, over all levels.",
}
_RECALL_RANGE = (0.3, 0.6)
_KIN = {"siblings": ACCENT, "cousins": WARM, "far": INK}
_MOST_OBJECTS = 8
#: Responses that correlate less than this are plainly different.
_APART = 0.5
_r = partial(Published, tolerance=0.024, reason="half of a change in r that the thesis calls real")
_MERGING = Published(0.8, 0, "the thesis tried the same thresholds")
_HALVES = Published(2, 0.5, "a mean that rounds to the published count")

_Lowered = Annotated[tuple[Annotated[float, Field(gt=0, lt=1)], ...], Field(min_length=1)]


class Parameters(Record):
    """`thresholds`, in training, and `responsiveness`, in recall, are shares of the spec's.

    `drop` is the chance that a feature is hidden. `trials` is per test pattern.
    """

    spec: str = "hierarchy"
    chips: Chips = 5
    steps: Steps = None
    trials: int = Field(default=100, ge=1, le=10_000)
    thresholds: _Lowered = (0.8, 0.6, 0.4, 0.2)
    responsiveness: _Lowered = (0.8, 0.6, 0.4, 0.3, 0.2)
    drop: float = Field(default=0.25, gt=0, le=1)


@dataclass(frozen=True, eq=False)
class _Series:
    """One instance's results: a map for each threshold, and its recall at each responsiveness.

    Both are shares of the spec's value, so the key 1 is the spec as it is.

    Attributes:
        trained: The run at each threshold.
        recalled: The responses of the map with the full threshold, at each responsiveness.
        recall: The recall score at each responsiveness, or None where it cannot be measured.
    """

    trained: dict[float, HierarchyRun]
    recalled: dict[float, HierarchyResponses]
    recall: dict[float, float | None]


def run(parameters: Parameters, seed: int, progress: Progress, setup: ExperimentSetup) -> Findings:
    """Test the thesis's four findings on each instance, and return the claims about their means."""
    p, data = parameters, Data(setup.data, setup.label, setup.ignore, dialect=setup.dialect)
    own = setup.varying({"encoder.drop": 0, "testing.trials": p.trials})
    task, board = setup.resolve(p.spec, own, p.steps, data=data)
    spec, shares = task.spec, sorted({1, *p.thresholds}, reverse=True)
    found: dict[float, list[_Series]] = {0: [], p.drop: []}
    for number, instance in enumerate(setup.instances(p.chips, seed)):
        for drop, series in found.items():
            doing, trained = f"Instance {number + 1} of {p.chips}, {drop:.0%} dropped", {}
            for done, share in enumerate(shares):
                progress(doing, done, len(shares))
                neuron = spec.neuron.replace(threshold=spec.neuron.threshold * share)
                changed = spec.replace(neuron=neuron, encoder=spec.encoder.replace(drop=drop))
                trained[share] = setup.run(replace(task, spec=changed), board, *instance)
            series.append(_series(trained, p))

    claims = [
        replace(claim, name=f"{drop:.0%} dropped: {claim.name}") if drop else claim
        for drop, series in found.items()
        for claim in _claims(series)
    ]
    choices = dict(_CHOICES)
    if setup.data is not None:
        choices["context"] = "The published figures are for the thesis's objects, not for yours."
        claims = [replace(c, tolerance=None, tolerance_reason=None) for c in claims]
    if missing := [claim.name for claim in claims if math.isnan(claim.measured)]:
        warn(f"{counted(len(missing), 'claim')}, such as '{missing[0]}', cannot be measured here.")
    return Findings(tuple(claims), _draw(found), choices, board)


def _series(trained: dict[float, HierarchyRun], p: Parameters) -> _Series:
    """Return an instance's trained maps together with their recall under weaker inhibition."""
    usual = trained[1]
    weaker = {factor: _recalled(usual, factor) for factor in sorted(p.responsiveness, reverse=True)}
    recalled = {1.0: usual.responses} | weaker
    matches = {at: recall(usual.context, usual.responses, each) for at, each in recalled.items()}
    return _Series(trained, recalled, matches)


def _recalled(run: HierarchyRun, factor: float) -> HierarchyResponses:
    """Return a trained map's responses when the weights onto its interneurons are scaled by
    `factor`.
    """
    cells, trained = run.spec.interneurons, run.deployment
    spec = run.spec.replace(
        interneurons=cells.replace(responsiveness=cells.responsiveness * factor)
    )
    network = hierarchy_network(spec, run.context)
    remapped = compile_network(
        network, trained.board, seed=run.seed, profile=run.profile
    ).deployment
    states = remapped.states.copy()
    states.flat[remapped.named_states] = trained.states.flat[trained.named_states]
    frozen = replace(remapped, states=states).frozen()
    with open_backend(frozen, run.backend, chip=run.chip, seed=run.seed) as device:
        return show_test_patterns(device, spec, run.context)


def _means(series: list[_Series], key: str) -> dict[float, float]:
    """Return the mean of the score `key` over the instances, by threshold.

    For ``recall`` the keys are the levels of responsiveness. A mean is NaN if a score is missing.
    """
    rows = [
        each.recall
        if key == "recall"
        else {at: getattr(run.scores, key) for at, run in each.trained.items()}
        for each in series
    ]
    return {at: float(np.array([row[at] for row in rows], float).mean()) for at in rows[0]}


def _claims(series: list[_Series]) -> list[Claim]:
    """Return the ten claims about one kind of training, each against the thesis's figure."""
    superset, others, higher = (
        _means(series, key)[1] for key in ("superset", "other_supersets", "higher_supersets")
    )
    siblings, cousins, far, distinct, recalled = (
        _means(series, key) for key in (*_KIN, "distinct", "recall")
    )
    lowest = min(siblings)
    merging = [share for share in siblings if siblings[share] >= SAME and cousins[share] < _APART]
    weaker = [at for at in recalled if _RECALL_RANGE[0] <= at <= _RECALL_RANGE[1]]
    gain = np.mean([recalled[at] for at in weaker or list(recalled)[1:]]) - recalled[1]
    # An untrained map also ranks related objects, but all its correlations are positive.
    ordered = siblings[1] > cousins[1] > far[1]
    # And a map that answers everything alike matches any sum, and has merged every level.
    apart = partial(provided, condition="far r under 0", met=far[1] < 0)
    highest, rise = max(merging, default=0), cousins[lowest] - cousins[1]
    recalls = without_spread(0.048)
    return [
        apart(at_least("a superset and the sum of its members, r", _r(0.92), superset, 0.85)),
        at_most("a superset and the sums for others, r", _r(-0.273), others, -0.08),
        apart(at_least("a higher superset and the sum of its members, r", "strong", higher, 0.85)),
        apart(between("siblings, r", _r(0.32), siblings[1], 0.1, _APART)),
        at_most("cousins, r", _r(-0.14), cousins[1], 0),
        provided(at_most("far objects, r", _r(-0.22), far[1], 0), "in falling order", ordered),
        apart(between("highest threshold that merges siblings alone", _MERGING, highest, 0.2, 0.8)),
        provided(
            at_least("cousins at the lowest threshold, rise in r", "they merge", rise, 0.5),
            f"to {SAME} or more",
            cousins[lowest] >= SAME,
        ),
        apart(
            between("different responses at the lowest threshold", _HALVES, distinct[lowest], 2, 3)
        ),
        at_least("recall of supersets by weaker inhibition, rise in r", recalls, gain, 0.02),
    ]


def _draw(found: dict[float, list[_Series]]) -> bytes:
    """Return a PNG of the responses to each object, and of the correlations between them."""
    first = found[0][0]
    usual, context = first.trained[1], first.trained[1].context
    lowest, middle = min(first.trained), list(first.recalled)[len(first.recalled) // 2]
    rows = {
        "as trained": usual.responses,
        f"inhibition\n{middle:g}": first.recalled[middle],
        f"threshold\n{lowest:g}": first.trained[lowest].responses,
    }
    with new_figure("A concept hierarchy on the emulated chip", 11, 7.2) as figure:
        halves = figure.add_gridspec(2, 1)
        top, bottom = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
        shown = min(len(context.objects), _MOST_OBJECTS)
        tiles = top.subplots(len(rows), shown)
        for row, (label, responses) in zip(tiles, rows.items(), strict=True):
            row[0].set_ylabel(label)
            for axes, firing in zip(row, object_firing(context, responses), strict=False):
                draw_tile(axes, firing, usual.spec.map.shape)
        for axes, name in zip(tiles[0], context.objects, strict=False):
            axes.set_title(f"object {name[:12]}", loc="center", fontsize=9)

        matches, merging, recalling = bottom.subplots(1, 3)
        draw_matches(matches, context, usual.responses)
        for (drop, series), style in zip(found.items(), ("o-", "o--"), strict=True):
            for kin, colour in _KIN.items():
                points = zip(*_means(series, kin).items(), strict=True)
                merging.plot(*points, style, color=colour, ms=3, label=None if drop else kin)
            points = zip(*_means(series, "recall").items(), strict=True)
            recalling.plot(*points, style, color=ACCENT, ms=3, label=f"{drop:.0%} dropped")
        merging.set(title="Lower thresholds merge levels", xlabel="threshold", ylabel="correlation")
        recalling.set(title="Recall of the superset", xlabel="responsiveness of interneurons")
        for axes in (merging, recalling):
            axes.legend()
        return to_png(figure)
