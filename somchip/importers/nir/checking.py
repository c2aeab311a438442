"""Check how a NIR graph was read, since its conventions can only be guessed from the file.

If the samples hold the spikes that the user's own tool gave, the known conventions are tried until
one reproduces them. Otherwise the plausible ones are run, and those that differ are named.

A *reading* is the graph under one set of conventions, such as its time step and its kind of reset.

*Marks* are the patterns that a tool's exporter leaves in the parameters; see `frameworks.py`.
"""

import json
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import permutations
from typing import Any, get_args

import numpy as np

from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.records import Ints
from somchip.hwmodel.units import Time
from somchip.importers.agreement import REPRODUCED, shared_spikes
from somchip.importers.nir.conventions import (
    Convention,
    ImportSettings,
    LayerRules,
    declared,
    declared_rules,
    recognise,
    with_chosen_ends,
)
from somchip.importers.nir.frameworks import NORSE_STEP, Framework
from somchip.importers.nir.graph import Graph
from somchip.importers.nir.layers import GraphLayers
from somchip.importers.nir.probe import Probe
from somchip.importers.nir.simulation import GraphModel, SpikeCounts, build_model

#: Below this share the nearest convention is no better than the guess, which then stands.
_NEAR = 0.7
#: Two readings differ clearly if their spike counts do by this share, and by so many spikes.
_CLEAR_SHARE, _CLEAR_SPIKES = 0.03, 3
#: An order of the inputs is taken from the labels if its accuracy leads by this much.
_CLEAR_LEAD = 0.2
#: The most inputs whose orders are all tried, and the most frames in a step that is tried unasked.
_MOST_INPUTS, _MOST_FRAMES = 4, 20

Changes = Mapping[str, Any]

_RESETS: dict[Framework, tuple[Changes, ...]] = {
    "snntorch": (
        {"reset": "subtract", "reset_delay": True},
        {"reset_delay": True},
        {"reset": "subtract"},
    ),
    "sinabs": (
        {"reset": "subtract", "multispike": True},
        {"reset": "subtract"},
        {"multispike": True},
    ),
    "spyx": ({"reset_delay": False},),
    "rockpool": ({"multispike": False}, {"reset": "zero", "multispike": False}),
}
#: The rules that a tool's users get unless they ask for others, and what a note calls each.
_TOOL_DEFAULTS: dict[Framework, tuple[tuple[str, Changes], ...]] = {
    "snntorch": (
        ("snnTorch's default reset", _RESETS["snntorch"][0]),
        ("a reset to zero and snnTorch's default reset_delay", _RESETS["snntorch"][1]),
        ("a subtraction that is not delayed", _RESETS["snntorch"][2]),
    ),
    "sinabs": (("Sinabs's default reset and spikes", _RESETS["sinabs"][0]),),
}


@dataclass(frozen=True, eq=False)
class Reading:
    """A graph with import settings. `all_layers` has every output, before one is chosen."""

    graph: Graph
    all_layers: GraphLayers
    settings: ImportSettings

    @property
    def layers(self) -> GraphLayers:
        """The layers, with the chosen output and order of inputs."""
        return with_chosen_ends(self.graph, self.all_layers, self.settings)

    def convention(self) -> Convention:
        """Return the convention that follows from the graph and the settings."""
        return recognise(self.graph, self.all_layers, self.settings)

    def model(self) -> GraphModel:
        """Return the graph in floating point."""
        return build_model(self.layers, self.convention())

    def changed(self, changes: Changes) -> "Reading":
        """Return this reading with some settings changed."""
        return Reading(self.graph, self.all_layers, self.settings.model_copy(update=changes))

    def states(self, key: str) -> bool:
        """Return whether the user or the metadata state a key, for the graph or for every layer."""
        if getattr(declared(self.graph, self.settings), key, None) is not None:
            return True
        stated = (declared_rules(self.graph, e, self.settings) for e in self.all_layers.spiking)
        return all(key in rules for rules in stated)


@dataclass(frozen=True, eq=False)
class Verdict:
    """The reading to use, the `warnings` that a user must see first, and further notes."""

    reading: Reading
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def match_outputs(guess: Reading, samples: SpikeCounts, outputs: SpikeCounts) -> Verdict:
    """Return a verdict with the reading that best reproduces a tool's `outputs`.

    What is stated stays as it is. The verdict keeps `guess` if no reading comes near, and has a
    warning if none reproduces the outputs.
    """
    layers = guess.layers
    name = layers.output_population
    size = next(each.signal.bias.size for each in layers.spiking if each.node.name == name)
    if outputs.shape[2] != size:
        raise SomchipError(
            f"the samples' outputs have {counted(outputs.shape[2], 'column')}, but '{name}' has "
            f"{counted(size, 'neuron')}. Save that layer's spikes, or choose with --set output=."
        )
    if not outputs.any():  # any reading that is silent would match
        return Verdict(guess, notes=("the samples' outputs are silent, so they decide nothing.",))
    search = _Search(guess, samples, outputs)
    for candidate in _candidates(guess):
        search.attempt(candidate)
    for _ in range(2):
        for key, value in _refinements(guess):
            search.attempt(_refined(search.best, key, value))
    found = search.best if search.share >= _NEAR else guess
    changes = _as_options(guess.settings, found.settings)
    if search.share >= REPRODUCED:
        how = f"with {changes}, the" if changes else "the"
        return Verdict(found, notes=(f"{how} graph reproduces the samples' outputs.",))
    ours = found.model().spikes(samples)[name]
    shared, total = shared_spikes(ours, outputs)
    warning = (
        f"no known convention reproduces the samples' outputs, so these results may not be those "
        f"of your network. On {counted(len(samples), 'sample')} your tool's '{name}' fires "
        f"{counted(int(outputs.sum()), 'time')}, and ours {ours.sum():,}"
        f"{f' with {changes}' * bool(changes)}; {shared / total:.0%} of the spikes are the same. "
        f"{search.tried:,} conventions were tried. Check that the outputs are this graph's, that "
        "each sample starts from rest, and that its neurons have nothing that NIR leaves out."
    )
    return Verdict(found, warnings=(warning,))


class _Search:
    """Keeps the reading that shares the most spikes with a tool. Of equals, the first wins."""

    def __init__(self, guess: Reading, samples: SpikeCounts, outputs: SpikeCounts) -> None:
        self._samples, self._outputs = samples, outputs
        self._seen: list[tuple[Convention, tuple[str, ...]]] = []
        self.best, self.share = guess, self._share(guess)

    @property
    def tried(self) -> int:
        """The number of different readings that have been run."""
        return len(self._seen)

    def attempt(self, reading: Reading) -> None:
        if self.share == 1:
            return
        try:
            share = self._share(reading)
        except SomchipError:  # its parameters make no sense to that tool
            return
        if share > self.share:
            self.best, self.share = reading, share

    def _share(self, reading: Reading) -> float:
        """Return the share of spikes that a reading shares with the tool; 0 if tried before."""
        layers = reading.layers
        if (key := (reading.convention(), tuple(layers.inputs))) in self._seen:
            return 0
        self._seen.append(key)
        ours = build_model(layers, key[0]).spikes(self._samples)[layers.output_population]
        shared, total = shared_spikes(ours, self._outputs)
        return shared / total if total else 1


def _candidates(guess: Reading) -> Iterator[Reading]:
    """Yield each tool's arithmetic with each of its resets, the guessed tool first."""
    convention = guess.convention()
    orders = _input_orders(guess)
    for arithmetic in ({}, *_arithmetics(guess, convention)):
        framework = arithmetic.get("framework", convention.framework)
        for reset in ({}, *_RESETS.get(framework, ({"reset": "subtract"},))):
            free = {k: v for k, v in {**arithmetic, **reset}.items() if not guess.states(k)}
            yield from (guess.changed({**free, **order}) for order in orders)


def _arithmetics(guess: Reading, convention: Convention) -> Iterator[Changes]:
    """Yield the settings of every tool and step that the graph's parameters allow."""
    marks, frameworks = convention.marks, (convention.framework, *get_args(Framework))
    for framework in dict.fromkeys(frameworks[:1] if guess.states("framework") else frameworks):
        if framework == "nir":
            yield {"framework": "nir", "stepping": "euler"}
            if convention.dt.ms <= 0.1 * _MOST_FRAMES:
                yield {"framework": "nir"}
        elif marks.plain or framework not in ("norse", "sinabs"):
            usual, *others = marks.all_steps(framework)
            yield {"framework": framework}
            yield from ({"framework": framework, "file_step": step} for step in others)
            if framework == "sinabs" and marks.fits(usual):
                yield {"framework": framework, "norm_input": False}


def _refinements(guess: Reading) -> Iterator[tuple[str, Any]]:
    """Yield single changes to try on the best reading: of one rule, or of one layer's reset.

    Each is a pair of a setting's key and its value.
    """
    spiking = guess.all_layers.spiking
    threshold = float(spiking[0].parameter("v_threshold")[0])
    options: dict[str, tuple[Any, ...]] = {
        "fire_at_threshold": (True, False),
        "floor": (-threshold, 0.0),
        "input_delay": (True,),
        "refractory_steps": (1, 2),
    }
    for key, values in options.items():
        yield from ((key, value) for value in values if not guess.states(key))
    for layer in spiking if len(spiking) > 1 else ():
        stated = declared_rules(guess.graph, layer, guess.settings)
        for reset, delay in ((r, d) for r in ("zero", "subtract") for d in (False, True)):
            rules: dict[str, Any] = {"reset": reset, "reset_delay": delay} | stated
            yield "layers", {layer.node.name: LayerRules(**rules)}


def _refined(reading: Reading, key: str, value: Any) -> Reading:
    """Return the reading with one setting changed. ``layers`` is merged, not replaced."""
    return reading.changed({key: reading.settings.layers | value if key == "layers" else value})


def _input_orders(guess: Reading) -> list[Changes]:
    """Return the settings for each order that the inputs may have among the samples' columns.

    The result is ``[{}]``, which changes nothing, if the order is stated or if there is only one
    input or too many.
    """
    names = [name for name, node in guess.graph.nodes.items() if node.kind == "Input"]
    if not 2 <= len(names) <= _MOST_INPUTS or guess.states("input_order"):
        return [{}]
    return [{"input_order": order} for order in permutations(names)]


def order_by_labels(guess: Reading, samples: SpikeCounts, labels: Ints) -> Verdict:
    """Return a verdict with the order of inputs that the labels clearly call for.

    A file keeps no order. If the labels do not show one either, the verdict keeps `guess` and has a
    warning.
    """
    names = list(guess.all_layers.inputs)
    if len(names) < 2 or guess.states("input_order"):
        return Verdict(guess)
    if len(names) <= _MOST_INPUTS:
        readings = [guess.changed(order) for order in _input_orders(guess)]
        models = [reading.model() for reading in readings]
        scores = [model.scores(model.spikes(samples), guess.settings.readout) for model in models]
        right = [np.mean((s.argmax(axis=1) == labels) & (np.ptp(s, axis=1) > 0)) for s in scores]
        best = int(np.argmax(right))
        rivals = [own for own, s in zip(right, scores, strict=True) if (s != scores[best]).any()]
        if not rivals or right[best] >= max(rivals) + _CLEAR_LEAD:
            return Verdict(readings[best])
    warning = (
        f"the graph has {len(names)} Inputs, and neither it nor the labels show in which order the "
        "samples have their columns. They are taken in alphabetical order, which may be wrong. "
        f"Give the order, as in --set input_order={','.join(names)}."
    )
    return Verdict(guess, warnings=(warning,))


def compare_readings(reading: Reading, probe: Probe) -> Verdict:
    """Return a verdict that names each plausible reading whose output clearly differs."""
    convention, count, others = probe.model.convention, probe.count(), {}
    for case, changes, likely in _plausible(reading, convention, probe):
        other = reading.changed(changes)
        if other.convention() == convention:
            continue
        then = probe.count(other.model())
        clear = abs(then - count) >= max(_CLEAR_SHARE * max(then, count), _CLEAR_SPIKES)
        if clear and then and then not in others and (likely or then > 4 * count):
            others[then] = f"{then:,} with {case} ({_as_options(reading.settings, other.settings)})"
    fires = f"'{probe.output}' fires {counted(count, 'time')} on {probe.given}"
    choices = f" It would be {', and '.join(others.values())}." * bool(others)
    advice = " Save your tool's output spikes as 'outputs' with the samples, and somchip checks."
    unknown = convention.framework == "nir" and not reading.states("framework")
    if unknown and probe.samples is not None and not (count and convention.marks.plain):
        warning = (
            "the graph has the marks of no tool that somchip knows, so it is read as NIR's "
            f"equations, and {fires}.{choices}{advice} If they are meant, --set framework=nir."
        )
        return Verdict(reading, warnings=(warning,))
    if not others and (count or probe.samples is None or reading.states("framework")):
        return Verdict(reading)
    note = f"NIR does not say how a tool runs a graph. As it is read, {fires}.{choices}{advice}"
    return Verdict(reading, notes=(note,)) if count else Verdict(reading, warnings=(note,))


def _plausible(
    reading: Reading, convention: Convention, probe: Probe
) -> Iterator[tuple[str, Changes, bool]]:
    """Yield other readings: a description, the settings, and whether the marks speak for it.

    One that they merely allow is worth naming only if the graph hardly fires without it.
    """
    framework, marks = convention.framework, convention.marks
    if not reading.states("reset"):
        for case, changes in _TOOL_DEFAULTS.get(framework, ()):
            yield case, {k: v for k, v in changes.items() if not reading.states(k)}, True
    if framework in ("norse", "spikingjelly") and not reading.states("file_step"):
        for step in marks.steps(framework)[1:]:
            yield "another step", {"file_step": step}, True
    if framework == "norse" and not convention.stated:  # its time constants depend on the step
        yield "shorter steps in Norse", {"dt": Time("0.5 ms")}, True
    if reading.states("framework"):
        return
    by_r = marks.step_in_resistance()
    without_memory = marks.plain and by_r is not None  # snnTorch's mark for a beta of 0
    as_spikingjelly = by_r <= NORSE_STEP if by_r else marks.plain and marks.kinds == {"LIF"}
    if as_spikingjelly and marks.fits(marks.steps("spikingjelly")[0]) and not marks.from_torch:
        yield "SpikingJelly's neurons", {"framework": "spikingjelly"}, True
    if without_memory and not marks.from_torch:
        yield "snnTorch's neurons", {"framework": "snntorch"}, True
    if framework == "spikingjelly" and convention.dt.ms <= 0.1 * _MOST_FRAMES:
        yield "NIR's equations", {"framework": "nir"}, True
    hardly_known = not (convention.stated and probe.count())
    if marks.plain and marks.fits(marks.steps("norse")[0]) and (hardly_known or framework != "nir"):
        within_a_step = marks.shortest < convention.dt.ms / 1000
        likely = without_memory or within_a_step or not marks.leaky.any()
        yield "Norse's neurons", {"framework": "norse"}, likely
    if framework == "nir" and not (convention.stated or probe.count() or probe.samples is not None):
        yield "spikes as Dirac pulses", {"dt": Time("1 s")}, False


def _as_options(before: ImportSettings, after: ImportSettings) -> str:
    """Return the options of the command line that turn some settings into others."""

    def text(value: Any) -> str:
        """Return a setting's value as it is typed after ``--set key=``."""
        if isinstance(value, dict):
            return json.dumps({name: each.model_dump(mode="json") for name, each in value.items()})
        if isinstance(value, tuple):
            return ",".join(value)
        return str(value).lower() if isinstance(value, bool) else str(value).replace(" ", "")

    keys = [k for k in ImportSettings.model_fields if getattr(before, k) != getattr(after, k)]
    keys.sort(key=lambda key: key != "framework")
    return " ".join(f"--set {shlex.quote(f'{k}={text(getattr(after, k))}')}" for k in keys)
