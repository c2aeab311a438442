"""Maps with binary synapses, behind a bus that queues."""

from dataclasses import replace

import pytest
from commands import command

import somchip
from somchip import SomchipError


@pytest.mark.parametrize(
    ("spec", "steps", "limit"),
    [("ring", 1000, 0.008), ("ring-drifting", 1000, 0.015), ("ring-onchip", 600, 0.015)],
)
def test_a_ring_orders_with_no_event_dropped(spec, steps, limit):
    found = somchip.train(spec, board="silicon", chip=7, steps=steps).summary()
    assert found["e_mds"] < limit < 0.03 < found["e_mds_initial"]
    assert (found["bus"]["dropped"], found["bus"]["overloaded"]) == (0, False)


def test_a_table_is_learned_on_four_chips():
    found = somchip.train(
        "table", data="iris", board="silicon", chip=7, steps=400, calibrate=False
    ).summary()
    assert found["quantisation_error"] < 0.5 * found["quantisation_error_initial"]
    assert (found["chips"], found["bus"]["dropped"]) == (4, 0)


def test_the_torus_takes_under_one_event_a_lateral_connection(tmp_path):
    summary = somchip.compile("torus", board="silicon").summary()
    assert summary["senders"]["v"]["most_events"] < 99
    printed = command("compile", "torus", "--board", "silicon", cwd=tmp_path).stdout
    assert f"A spike causes {summary['events_per_spike']:.1f} events" in printed


def test_a_pool_takes_the_place_of_the_surround():
    pool = {"lateral.pool": {"excitation": 20}, "lateral.inhibition.weight": 1000}
    plain, pooled = (
        somchip.compile("torus", board="silicon", settings=keys).summary()["senders"]
        for keys in (None, pool | {"lateral.pool": {"excitation": 3}})
    )
    assert pooled["v"]["events_per_spike"] < 0.6 * plain["v"]["events_per_spike"]
    assert pooled["pool"]["events_per_spike"] == 100

    ring = somchip.compile("ring", board="silicon", settings=pool).deployment
    # Two volleys fire the map twice, unless the pool holds it back.
    burst = ring.events("u", [0] * 10 + [110] * 10, [*range(10)] * 2)
    silenced = replace(
        ring, mapper=ring.mapper.select(ring.mapper.source != ring.populations["pool"])
    )
    held, free = (
        each.spikes("v", somchip.open_backend(each).run(burst, 200).spikes)[0].size
        for each in (ring, silenced)
    )
    assert 0 < held <= free / 2
    with pytest.raises(SomchipError, match="a pool needs a weight above 0"):
        somchip.compile("ring", settings=pool | {"lateral.inhibition.weight": 0})
