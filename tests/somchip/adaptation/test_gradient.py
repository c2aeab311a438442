"""The differentiable chip follows the emulator, and training through it helps on the emulator."""

import numpy as np
import pytest
from builders import ROOT

import somchip

torch = pytest.importorskip("torch", reason="the extra 'torch' is not installed")
from somchip.torch import ChipModel  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::somchip.hwmodel.errors.SomchipWarning")
#: So many levels that chance in the mapper's rows hardly matters, and a bus with time for them.
FINE = {"levels": 128, "mapper.event_rate": "5000 MHz", "mapper.chip_event_rate": "5000 MHz"}


def count_error(model, response, spikes):
    """The differences in every neuron's count in every sample, as a share of the emulator's."""
    with torch.no_grad():
        layers = model.eval().spikes(torch.tensor(spikes))
    emulated = {name: counts[:, 0] for name, counts in response.counts.items()}
    assert min(counts.sum() for counts in emulated.values()) > 200
    off = sum(np.abs(layers[name].sum(1).numpy() - each).sum() for name, each in emulated.items())
    return off / sum(each.sum() for each in emulated.values())


@pytest.mark.parametrize("room", ["no", "yes"])
def test_the_nominal_model_gives_the_emulators_spike_counts(timing, room):
    graph, samples = timing
    data = samples(24, seed=3)
    options = {"data": data, "board": "silicon", "calibrate": False}
    options["settings"] = FINE | {"mismatch.scale": 0, "room": room}
    model = ChipModel(graph, parts=100, **options)
    assert count_error(model, somchip.respond(graph, **options), data["spikes"]) < 0.04


def test_a_profile_brings_the_model_nearer_to_its_instance(timing):
    graph, samples = timing
    data, profile = (
        samples(24, seed=3),
        somchip.calibrate(
            board="silicon", chip=5, settings={k: v for k, v in FINE.items() if k != "levels"}
        ),
    )
    options = {"data": data, "board": "silicon", "settings": FINE}
    response = somchip.respond(graph, profile=profile, **options)
    nominal, measured = (
        count_error(ChipModel(graph, profile=given, parts=100, **options), response, data["spikes"])
        for given in (None, profile)
    )
    assert measured < 0.75 * nominal


def test_a_users_own_loop_trains_it_and_its_graph_declares_the_floor(timing):
    graph, samples = timing
    data = samples(64, seed=3)
    spikes, labels = torch.tensor(data["spikes"]), torch.tensor(data["labels"])
    options = {"data": data, "board": "silicon", "calibrate": False}
    options["settings"] = {"mismatch.scale": 0, "room": "no"}
    model, losses = ChipModel(graph, parts=2, **options).eval(), []
    optimiser = torch.optim.Adam(model.parameters(), 0.01)
    for _ in range(25):
        losses.append(torch.nn.functional.cross_entropy(model(spikes), labels))
        optimiser.zero_grad()
        losses[-1].backward()
        optimiser.step()
    assert losses[-1] < losses[0] / 2
    trained = model.to_nir()
    assert trained.nodes["hidden"].metadata["somchip"]["floor"] == 0
    before, after = (somchip.evaluate(each, **options) for each in (graph, trained))
    assert after.accuracy > before.accuracy + 0.2
    # The first graph's floating point has no floor, and flatters it. The new one's has.
    gaps = [abs(each.reference_accuracy - each.accuracy) for each in (before, after)]
    assert gaps[1] < gaps[0] / 2


def test_one_trained_graph_does_better_on_instances_that_it_never_met():
    graph = ROOT / "examples" / "digits-synaptic.nir"
    options = {"data": "digits", "calibrate": False, "settings": {"duration": "2.5 ms"}}
    said = []
    found = somchip.adapt(
        graph, method="gradient", steps=120, progress=lambda *now: said.append(now), **options
    )
    assert ("Training through the chip", 119, 120) in said
    before, after = (
        np.mean([somchip.evaluate(each, chip=chip, **options).accuracy for chip in (1, 2, 3)])
        for each in (graph, found.graph)
    )
    assert 1 - after < 0.75 * (1 - before)


def test_a_read_out_on_the_host_is_trained_too(timing):
    graph, samples = timing
    options = {"data": samples(60, seed=3), "board": "ideal", "calibrate": False}
    hosted = somchip.adapt(graph, **options).graph
    model = ChipModel(hosted, **options)
    first, again = (somchip.evaluate(each, **options) for each in (hosted, model.to_nir()))
    assert np.array_equal(first.answers, again.answers)
    model(torch.tensor(options["data"]["spikes"][:4])).square().sum().backward()
    assert all(each.grad.abs().sum() > 0 for each in model.parameters())
