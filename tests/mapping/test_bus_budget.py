"""The compiler on a bus that queues."""

import numpy as np
import pytest
from builders import EXAMPLE_NETWORK, network, pulses

import somchip
from somchip import SomchipError, SomchipWarning
from somchip.hwmodel import addresses

SLOW = {"mapper.chip_event_rate": "1 MHz"}
GRADED = np.random.default_rng(0).uniform(0.1, 1, (100, 100))


def compiled(*projections, settings=None, profile=None, **shape):
    wanted = network(*projections, **shape)
    return somchip.compile(wanted, board="silicon", settings=settings, profile=profile)


def rows_of(deployment, source):
    """The chip, neuron row and slot of a source's mapper rows, in the table's order."""
    table = deployment.mapper
    row, slot = addresses.synapse_position(deployment.board, table.target[table.source == source])
    return row // 128, row, slot


def test_a_network_that_says_nothing_of_floor_or_rise_compiles(tmp_path):
    (tmp_path / "plain.yaml").write_text(EXAMPLE_NETWORK)
    result = somchip.compile(tmp_path / "plain.yaml", board="silicon")
    neuron, summary = result.deployment.biases[0].neuron, result.summary()
    assert neuron.floor == neuron.reset
    assert (summary["chips"], summary["events_per_spike"]) == (1, 10)


@pytest.mark.parametrize("board", ["quad", "silicon"])
def test_two_weights_take_one_event_each_only_where_events_queue(board):
    two = np.where(GRADED[:10, :10] < 0.5, 0.37, 1)
    wanted = network({"kind": "excitatory", "weight": 2, "connect": two}, inputs=10, size=10)
    result = somchip.compile(wanted, board=board)
    table = result.deployment.mapper
    assert (len(table) == 100 and (table.probability == 127).all()) == (board == "silicon")
    assert result.max_weight_error < 1e-3


def test_a_busy_population_gets_idle_chips_and_then_coarser_weights():
    def cost(**settings):
        graded = {"kind": "inhibitory", "weight": 2, "connect": GRADED}
        summary = compiled(graded, inputs=100, size=100, settings=settings).summary()
        assert summary["max_weight_error"] < 0.005
        return summary["chips"], summary["coarsened"], round(summary["events_per_spike"])

    assert cost() == (4, {"u->v": 1}, round(100 * GRADED.mean()))
    assert cost(wait="1 ms")[:2] == (2, {"u->v": 1})
    assert cost(wait="10 ms") == (1, {}, round(800 * GRADED.mean()))


def test_pinned_populations_stay_and_a_slow_mapper_is_not_helped_by_more_chips():
    busy = {"kind": "excitatory", "weight": 1}
    assert compiled(busy, inputs=100, size=100, pin=0).deployment.chips == 1
    slow = {"mapper.event_rate": "5 MHz"}
    assert compiled(busy, inputs=100, size=100, settings=slow).deployment.chips == 1


def test_inhibition_goes_first_and_the_chips_take_turns():
    kinds = [{"kind": kind, "weight": 1} for kind in ("plastic", "excitatory", "inhibitory")]
    deployment = compiled(*kinds, inputs=20, size=100).deployment
    (chip, first, slot), (_, second, _) = (rows_of(deployment, s) for s in deployment.lines[:2])
    assert np.array_equal(np.digitize(slot, [2, 4]), np.repeat([0, 1, 2], 100))
    assert np.array_equal(chip, np.tile(range(4), 75))
    assert not np.array_equal(first, second)


def test_the_strongest_go_first_and_nobody_gets_two_events_before_all_have_one():
    steps = {"kind": "inhibitory", "weight": 1, "connect": [[1, 3, 2]]}
    deployment = compiled(steps, size=3).deployment
    assert rows_of(deployment, deployment.lines[0])[1].tolist() == [1, 2, 0, 1, 2, 1]


def test_the_bill_is_what_the_bus_then_does():
    with pytest.warns(SomchipWarning, match=r"'u' makes up to 2,000 events.* 0.5 ms.* 0.2 ms. Use"):
        result = compiled(
            {"kind": "plastic", "weight": 1e-3, "synapses": 20}, size=100, settings=SLOW
        )
    deployment, cost = result.deployment, result.summary()["senders"]["u"]
    queue = somchip.open_backend(deployment).run(pulses(deployment, [0]), 20).queue
    assert (queue.events, queue.dropped) == (cost["events_per_spike"], 0)
    assert (queue.longest_wait + 1) / 10 == cost["spike_ms"]


def test_loads_that_the_bus_cannot_carry_are_named():
    everyone = {"from": "v", "kind": "inhibitory", "weight": 1}
    with pytest.warns(SomchipWarning, match="all of 'v' fire, their 160,000 events.* 8 ms.* 2 ms"):
        compiled(everyone, size=400)
    with pytest.raises(SomchipError, match=r"up to 500 events.* 12.5 ms; the limit is 10 ms. Use"):
        compiled(everyone, size=500, settings={"mapper.chip_event_rate": "10 kHz"})
    with pytest.warns(SomchipWarning, match="'u' has 20 members.* holds 16 events"):
        compiled({"kind": "excitatory", "weight": 1}, inputs=20, settings={"mapper.queue": 16})


def test_a_profile_buys_even_weights_for_about_one_event_each_and_trim_keeps_to_its_share():
    board = somchip.load_board("silicon", SLOW | {"chips": 1})
    profile = somchip.calibrate("ring-bistable", board=board, chip=2)
    wanted = network({"kind": "inhibitory", "weight": 1}, inputs=20, size=100)
    result = somchip.compile(wanted, board=board, profile=profile)
    assert result.summary()["events_per_spike"] < 110
    assert result.max_weight_error < 0.07
    assert set(rows_of(result.deployment, result.deployment.lines[0])[2]) == {0, 1}

    wanted = network({"kind": "plastic", "weight": 1}, inputs=20, size=128)
    result = somchip.compile(wanted, board=board, profile=profile)
    assert 100_000 < result.summary()["trim_event_rate_hz"] < 230_000
    queue = somchip.open_backend(result.deployment, chip=2).run(somchip.Events(), 100).queue
    assert (queue.events > 1000, queue.longest_wait) == (True, 0)
