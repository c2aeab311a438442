import numpy as np
import pytest
from builders import network, pulses

import somchip
from somchip import SomchipError

DRIVE = {"from": "u", "kind": "excitatory", "tau": "2 ms"}


def chips_of(deployment, name):
    return deployment.populations[name] >> 13


def spikes_of(deployment, events, ticks=600):
    with somchip.open_backend(deployment) as device:
        spikes = device.run(events, ticks).spikes
    return {
        name: sorted(zip(*deployment.spikes(name, spikes), strict=True))
        for name in deployment.populations
    }


def compiled(populations, projections=(), board="ideal", **options):
    wanted = somchip.Network(inputs={"u": 1}, populations=populations, projections=projections)
    return somchip.compile(wanted, board=board, **options)


def test_weights_absorb_a_different_threshold():
    def both(*pins):
        populations = {"a": {"size": 2, "pin": pins[0]}, "b": {"size": 2, "threshold": 2}}
        projections = [DRIVE | {"to": name, "weight": 80} for name in populations]
        return compiled(populations, projections)

    shared = both(None)
    assert (shared.deployment.chips, shared.rescaled) == (1, {"b": 0.5})
    alone = compiled({"b": {"size": 2, "threshold": 2}}, [DRIVE | {"to": "b", "weight": 80}])
    found, wanted = (
        spikes_of(each.deployment, pulses(each.deployment, [5, 200])) for each in (shared, alone)
    )
    assert found["a"][0] < found["b"][0]
    assert found["b"] == wanted["b"]


def test_a_reset_out_of_proportion_needs_another_chip():
    two = {"a": {"size": 1, "reset": -1}, "b": {"size": 1, "threshold": 2, "reset": -1}}
    result = compiled(two)
    assert (result.deployment.chips, result.rescaled) == (2, {})


def test_the_order_of_filling_is_chosen_for_the_fewest_chips():
    # In the order given, 'c' joins 'a' and shuts 'd' out of both chips.
    def into(name, excitatory, inhibitory):
        taus = {"excitatory": excitatory, "inhibitory": inhibitory}
        return [
            {"from": "u", "to": name, "kind": kind, "tau": f"{tau} ms", "weight": 1}
            for kind, tau in taus.items()
            if tau
        ]

    projections = [*into("a", 1, 0), *into("b", 2, 0), *into("c", 0, 1), *into("d", 0, 2)]
    sizes = {"a": 28, "b": 100, "c": 28, "d": 100}
    assert compiled({n: {"size": s} for n, s in sizes.items()}, projections).deployment.chips == 2


@pytest.mark.parametrize(("side", "board", "chips"), [(20, "quad", 4), (32, "rack", 8)])
def test_maps_are_cut_into_equal_rectangles(side, board, chips):
    grid = {"v": {"size": side * side, "shape": (side, side)}}
    homes = chips_of(compiled(grid, board=board).deployment, "v").reshape(side, side)
    for chip in range(chips):
        height, width = np.ptp(np.argwhere(homes == chip), axis=0) + 1
        assert height * width == np.sum(homes == chip) == side * side // chips
        assert max(height, width) <= 2 * min(height, width)


def test_pins_are_honoured_and_the_rest_fills_the_gaps():
    deployment = compiled(
        {
            "free": {"size": 200},
            "there": {"size": 3, "pin": {"chip": 2, "neuron": 40}},
            "spread": {"size": 10, "pin": [0, 2]},
        }
    ).deployment
    assert deployment.populations["there"].tolist() == [2 << 13 | n for n in (40, 41, 42)]
    assert chips_of(deployment, "spread").tolist() == [0] * 5 + [2] * 5
    assert deployment.chips == 3


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"size": 29, "pin": 0}, "'b' is pinned to chip 0, with room for 28 neurons, but has 29"),
        ({"size": 1, "pin": 4}, "pinned to chip 4, counted from 0; board 'ideal' has 4"),
        ({"size": 2, "pin": {"chip": 0, "neuron": 99}}, "neuron 99 is taken"),
        ({"size": 2, "pin": {"chip": 0, "neuron": 127}}, "neuron 128 is .* past the end"),
        ({"size": 1, "pin": 0, "tau_m": "1 ms"}, "'a' needs tau_m 10 ms and .*'b' needs 1 ms"),
    ],
)
def test_a_pin_that_cannot_be_honoured_is_refused(other, message):
    first = {"size": 100, "pin": {"chip": 0, "neuron": 0}}
    assert compiled({"a": first, "b": {"size": 28, "pin": 0}}).deployment.chips == 1
    with pytest.raises(SomchipError, match=message):
        compiled({"a": first, "b": other})


@pytest.mark.parametrize("seed", range(3))
def test_the_spikes_do_not_depend_on_the_split(seed):
    rng = np.random.default_rng(seed)
    lateral = [
        {"from": "v", "kind": kind, "weight": weight, "connect": rng.integers(0, 4, (40, 40))}
        for kind, weight in (("excitatory", 0.25), ("inhibitory", 0.5))
    ]
    learning = {"up": (-1, 9), "down": (-1, 9), "theta_v": 0.3}
    plastic = {"kind": "plastic", "weight": 12, "connect": 0.5, "learning": learning}
    ticks, senders = rng.integers(0, 2000, 300), rng.integers(0, 20, 300)
    results = []
    for pin in (0, 3, [1, 2], [3, 0, 1, 2]):
        wanted = network(plastic | {"state": 0.7}, *lateral, inputs=20, size=40, pin=pin)
        deployment = somchip.compile(wanted, board="ideal").deployment
        results.append(spikes_of(deployment, deployment.events("u", ticks, senders), 2000)["v"])
    assert len({neuron for _, neuron in results[0]}) > 20
    assert all(result == results[0] for result in results)


def winner_take_all(*, closed, wired, size=124):
    gap = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    band = np.append([1, 4, 2, 1], np.zeros(size))[np.minimum(gap, size - gap) if closed else gap]
    links = [
        {"from": "v", "to": "v", "kind": "excitatory", "weight": 2, "connect": band},
        {"from": "v", "to": "pool", "kind": "excitatory", "weight": 4},
        {"from": "pool", "to": "v", "kind": "inhibitory", "weight": 8},
    ]
    drive = {"from": "u", "to": "v", "kind": "excitatory", "weight": 48}
    return somchip.Network(
        inputs={"u": 1},
        populations={"pool": {"size": 4}, "v": {"size": size}},
        projections=[
            *(link | {"wired": wired} for link in links),
            drive | {"connect": [np.arange(size) < 3]},
        ],
    )


@pytest.mark.parametrize("closed", [False, True])
def test_matching_projections_use_the_hard_wires_and_fire_the_same(closed):
    wired, mapped = (
        somchip.compile(winner_take_all(closed=closed, wired=choice), board="ideal")
        for choice in (True, False)
    )
    assert (wired.wired, mapped.wired) == (("v->v", "v->pool", "pool->v"), ())
    assert np.isin(wired.deployment.mapper.source, wired.deployment.lines).all()
    found, wanted = (
        spikes_of(each.deployment, pulses(each.deployment, [5])) for each in (wired, mapped)
    )
    assert found["pool"]
    assert any(neuron > 100 for _, neuron in found["v"]) == closed
    assert found == wanted


def test_wires_are_left_alone_where_they_would_reach_other_or_dead_neurons():
    assert not somchip.compile(winner_take_all(closed=False, wired=True, size=123)).wired
    board = somchip.load_board("ideal", {"chips": 2, "dead.neurons": [[0, 5], [1, 9]]})
    wanted = winner_take_all(closed=False, wired=True)
    assert not somchip.compile(wanted, board=board, profile=somchip.calibrate(board=board)).wired


def test_silicon_wires_only_what_its_biases_and_filters_allow():
    def wired(wanted):
        return somchip.compile(wanted, board="silicon").wired

    driven = winner_take_all(closed=True, wired=True)
    alone = driven.replace(projections=driven.projections[:3])
    assert wired(driven) == ("v->pool", "pool->v")  # the drive needs the excitatory filter
    assert wired(alone) == ("v->v", "v->pool", "pool->v")
    band, *others = alone.projections
    flat = band.replace(connect=band.connect > 0)
    assert wired(alone.replace(projections=(flat, *others))) == ("v->pool", "pool->v")


def test_the_pool_keeps_an_injection_of_its_own():
    wanted = winner_take_all(closed=False, wired=True)
    pool = wanted.populations["pool"].replace(injection=1.5)
    deployment = somchip.compile(
        wanted.replace(populations=wanted.populations | {"pool": pool})
    ).deployment
    found = spikes_of(deployment, somchip.Events())
    assert (deployment.chips, bool(found["pool"]), found["v"]) == (1, True, [])
