"""Networks in which timing matters keep their accuracy on a chip whose membrane has a floor."""

import runpy

import nir
import numpy as np
import pytest
from builders import ROOT
from nir_builders import chain, imported, neurons, rewired, stepped, trains
from nir_reference import on_chip

import somchip

pytestmark = pytest.mark.filterwarnings("ignore::somchip.hwmodel.errors.SomchipWarning")

FOLDER = ROOT / "examples" / "timing"
GRAPH = FOLDER / "leaky.nir"
SAMPLES = runpy.run_path(str(FOLDER / "make_samples.py"))["timing_samples"](200, seed=2)
RANDOM = np.random.default_rng(0)
BALANCED = nir.Linear(RANDOM.normal(0, 0.5, (24, 16)))
SPIKES = np.stack([trains(16, 0.06, 100, seed) for seed in range(12)])


@pytest.mark.parametrize("board", ["silicon", "lab"])
def test_calibrated_chips_keep_the_accuracy_that_the_floor_would_take(board):
    roomy = [somchip.evaluate(GRAPH, data=SAMPLES, board=board, chip=chip) for chip in range(3)]
    plain = somchip.evaluate(GRAPH, data=SAMPLES, board=board, settings={"room": False})
    assert plain.reference_accuracy > 0.85 > 0.5 > plain.accuracy
    # On 200 samples the standard error of a difference is about 2.5 points, so allow two.
    assert np.mean([each.accuracy for each in roomy]) > plain.reference_accuracy - 0.05
    assert not any(each.bus.overloaded for each in roomy)
    assert all(each.neuron.floor == each.neuron.reset for each in roomy[0].deployment.biases)


def count_error(graph, board, **settings):
    """Return how far each neuron's count in each sample is off, as a share of all spikes."""
    settings |= {"mismatch.scale": 0}
    data = {"spikes": SPIKES, "labels": np.arange(len(SPIKES))}
    result = somchip.evaluate(graph, data=data, board=board, calibrate=False, settings=settings)
    return result.layers[-1].error_shares[-1]


@pytest.mark.parametrize("node", [stepped(24), stepped(24, beta=1), neurons(nir.IF, 24, r=1)])
def test_room_at_least_halves_the_error_of_a_layer_with_inhibition(node):
    graph = chain(BALANCED, node)
    assert count_error(graph, "silicon") < count_error(graph, "silicon", room=False) / 2


def test_the_slow_synapse_gives_a_recurrent_layer_its_delay_on_any_board():
    back = nir.Linear(0.8 * np.eye(24))
    graph = rewired(chain(BALANCED, stepped(24)), ("lif", "back"), ("back", "lif"), back=back)
    assert count_error(graph, "ideal") < 0.8 * count_error(graph, "ideal", room=False)


@pytest.mark.parametrize(
    ("weights", "board", "settings"),
    [
        (BALANCED, "ideal", {}),
        (BALANCED, "silicon", {"floor": 0}),
        (nir.Linear(np.abs(BALANCED.weight) / 3), "silicon", {}),
    ],
)
def test_no_room_is_made_where_the_floor_changes_nothing(weights, board, settings):
    assert not imported(chain(weights, stepped(24)), SPIKES, board, **settings).design.rooms


def test_a_declared_floor_is_the_chips_too():
    graph, floor = chain(BALANCED, stepped(24)), {"floor": -0.5}
    free, floored = (
        imported(graph, **keys).reference(SPIKES[:1])["lif"].sum() for keys in ({}, floor)
    )
    deployment = somchip.compile(graph, board="ideal", settings=floor).deployment
    chip = on_chip(deployment, {"input": SPIKES[0]})["lif"].sum()
    assert abs(chip - floored) < (floored - free) / 3


def test_a_stored_design_gives_the_same_network_for_any_samples_and_names(tmp_path):
    first = imported(chain(BALANCED, stepped(24)), SPIKES, "silicon")
    assert first.design.rooms
    graph = chain(BALANCED, chain(stepped(24)))
    graph.metadata["somchip"] = {"design": first.design.model_dump(mode="json")}
    nir.write(tmp_path / "pinned.nir", graph)
    again = imported(tmp_path / "pinned.nir", np.ones_like(SPIKES), "silicon")
    weights = [[each.weight for each in read.network.projections] for read in (first, again)]
    assert weights[0] == weights[1]
    assert (again.network.stretch, again.network.levels) == (
        first.design.stretch,
        first.design.levels,
    )
    assert "adapted to another kind of board" in imported(graph, SPIKES).notes[0]
