from collections import defaultdict

import numpy as np
import pytest
from builders import deploy, network, pulses
from hypothesis import given
from hypothesis import strategies as st

import somchip
from somchip import SomchipError, SomchipWarning

PLASTIC = {"kind": "plastic", "weight": 5}


def mean_weights(deployment):
    """Per kind of slot, the mean weight by input and neuron, decoded from the raw table."""
    inputs, neurons = deployment.inputs["u"].tolist(), deployment.populations["v"].tolist()
    found = defaultdict(lambda: np.zeros((len(inputs), len(neurons))))
    table = deployment.mapper
    for source, target, code in zip(table.source, table.target, table.probability, strict=True):
        chip, slot = (target >> 13) - 4, target & 31
        biases, row = deployment.biases[chip], int(f"{target >> 5 & 127:07b}"[::-1], 2)
        neuron = neurons.index(chip << 13 | row - row % 2**biases.multiplexer)
        if slot < 2:
            kind, weight = "inhibitory", biases.inhibitory.weight
        elif slot < 4:
            kind, weight = "excitatory", biases.excitatory.weights[slot - 2]
        else:
            kind, weight = "plastic", biases.plastic.weight
        found[kind][inputs.index(source), neuron] += weight * code / 127
    return found


@given(st.integers(0, 10**6), st.integers(1, 16), st.integers(1, 50), st.integers(1, 100))
def test_the_table_stands_for_the_network(seed, levels, inputs, size):
    rng = np.random.default_rng(seed)
    shape = (inputs, size)
    wanted = {
        "excitatory": rng.uniform(0.1, 1, shape) * (rng.random(shape) < 0.5),
        "inhibitory": rng.uniform(0.1, 1, shape),
        "plastic": (rng.random(shape) < 0.8).astype(float),
    }
    projections = [{"kind": k, "weight": 3, "connect": matrix} for k, matrix in wanted.items()]
    compiled = somchip.compile(
        network(*projections, inputs=inputs, size=size), board="quad", settings={"levels": levels}
    )
    built, errors = mean_weights(compiled.deployment), [0]
    for kind, matrix in wanted.items():
        error = np.abs(built[kind] - 3 * matrix).max() / (3 * matrix.max() or 1)
        assert error <= 0.5 / (127 * levels) + 1e-12
        errors.append(error)
    assert compiled.max_weight_error == pytest.approx(max(errors), abs=1e-12)


def test_weights_that_are_whole_multiples_need_no_random_row():
    graded = {"kind": "inhibitory", "weight": 2, "connect": [[1, 2, 3]]}
    compiled = somchip.compile(network(graded, size=3))
    assert compiled.deployment.mapper.probability.tolist() == [127] * 6
    assert compiled.max_weight_error == 0


def test_the_excitatory_pair_gives_very_different_weights_a_slot_each():
    deployment = deploy(*({"kind": "excitatory", "weight": w} for w in (0.01, 400, 200)))
    assert deployment.biases[0].excitatory.weights == (0.01, 200)


def test_a_weight_that_vanishes_is_reported():
    graded = {"kind": "inhibitory", "weight": 1, "connect": [[1, 1e-5]]}
    with pytest.warns(SomchipWarning, match="'u->v' loses 1 connection"):
        assert somchip.compile(network(graded, size=2)).vanished == 1


def test_a_probability_is_decided_by_the_seed():
    sparse = network(PLASTIC | {"connect": 0.25}, inputs=20, size=100)
    first, again, other = (somchip.compile(sparse, seed=s).deployment.mapper for s in (1, 1, 2))
    assert len(first) == pytest.approx(500, abs=80)
    assert np.array_equal(first.source, again.source)
    assert not np.array_equal(first.source, other.source)


def test_the_lateral_profile_of_the_thesis():
    distance = np.minimum(np.arange(10), 10 - np.arange(10))
    hat = 6 * np.exp(-(distance**2) / 18) - 5 * np.exp(-(distance**2) / (2 * 21**2))
    hat[0] = 0
    profile = {"radius": 3, "surround": 5, "spread": 7}
    built = mean_weights(
        deploy(
            {"kind": "excitatory", "weight": 2, "connect": profile},
            {"kind": "inhibitory", "weight": 9, "connect": profile | {"part": "surround"}},
            inputs=10,
            size=10,
        )
    )
    assert built["excitatory"][0] == pytest.approx(2 * hat.clip(0) / hat.max(), abs=0.001)
    assert built["inhibitory"][0] == pytest.approx(9 * (-hat).clip(0) / -hat.min(), abs=0.005)


@pytest.mark.parametrize(("inputs", "size"), [(28, 128), (56, 64), (112, 32), (896, 4)])
def test_exactly_full_fits_and_one_more_does_not(inputs, size):
    summary = somchip.compile(network(PLASTIC, inputs=inputs, size=size)).summary()
    assert (summary["chips"], summary["plastic_synapses"]) == (1, 128 * 28)
    for more in ({"inputs": inputs + 1, "size": size}, {"inputs": inputs, "size": size + 1}):
        with pytest.raises(SomchipError, match="population 'v'"):
            somchip.compile(network(PLASTIC, **more))


def test_a_misfit_names_the_amount_the_limit_and_ways_out_that_work():
    big = network(PLASTIC, inputs=40, size=100)
    with pytest.raises(SomchipError) as refusal:
        somchip.compile(big)
    assert str(refusal.value) == (
        "population 'v' needs 40 plastic synapses per neuron; a row has 28. Merging rows in pairs "
        "gives 56 but leaves 64 neurons per chip, so its 100 neurons need 2 chips; board 'chip128' "
        "has 1. Use --board quad, or at most 28 inputs."
    )
    assert somchip.compile(big, board="quad").deployment.chips == 2


def test_an_enormous_network_is_refused_before_it_is_built():
    with pytest.raises(SomchipError, match="1,000,000,000 neurons; a chip has 128"):
        somchip.compile(network(PLASTIC, size=10**9))


def test_biases_that_cannot_be_shared():
    with pytest.raises(SomchipError, match="'fast' needs inhibitory tau 1 ms and .*'slow' needs 9"):
        deploy(
            {"kind": "inhibitory", "weight": 1, "tau": "1 ms", "name": "fast"},
            {"kind": "inhibitory", "weight": 1, "tau": "9 ms", "name": "slow"},
        )
    two = somchip.Network(populations={"a": {"size": 1}, "b": {"size": 1, "tau_m": "3 ms"}})
    with pytest.raises(SomchipError, match="'a' needs tau_m 10 ms and population 'b' needs 3 ms"):
        somchip.compile(two)
    assert somchip.compile(two, board="quad").deployment.chips == 2


def test_a_spike_takes_one_tick_within_a_chip_and_across_chips():
    def delay(padding):
        instant = {"kind": "excitatory", "weight": 900, "tau": "0.1 ms"}
        sizes = {"a": 1, "padding": padding, "b": 1}
        chain = somchip.Network(
            inputs={"u": 1},
            populations={name: {"size": size, "tau_m": "1 ms"} for name, size in sizes.items()},
            projections=[{"from": "u", "to": "a", **instant}, {"from": "a", "to": "b", **instant}],
        )
        deployment = somchip.compile(chain, board="ideal").deployment
        spikes = somchip.open_backend(deployment).run(pulses(deployment, [5]), 20).spikes
        (first,), (second,) = (deployment.spikes(name, spikes)[0] for name in "ab")
        return deployment.chips, (second - first) - (first - 5)

    assert (delay(1), delay(127)) == ((1, 1), (2, 1))


def test_working_through_a_table_in_pieces_changes_nothing(monkeypatch):
    whole = somchip.compile("ring")
    monkeypatch.setattr("somchip.hwmodel.deployment._ROWS_AT_ONCE", 7)
    monkeypatch.setattr("somchip.mapping.connect._AT_ONCE", 7)
    assert somchip.compile("ring").summary() == whole.summary()
    whole.deployment.mapper.source[-1] = 99
    with pytest.raises(SomchipError, match="mapper source 99 is not"):
        whole.deployment.frozen()
