"""`respond` gives every neuron's counts in bins, and its first spike time."""

import numpy as np
import pandas as pd
import pytest
from builders import ROOT

import somchip
from somchip import SomchipError

RELAY = somchip.Network(
    inputs={"u": 3},
    populations={"v": {"size": 3, "tau_m": "2 ms", "refractory": "4 ms"}},
    projections=[
        {"from": "u", "to": "v", "kind": "excitatory", "connect": "one-to-one"}
        | {"weight": 60, "tau": "1 ms"}
    ],
)
IDEAL = {"board": "ideal", "calibrate": False}
SPIKES = np.zeros((2, 20, 3), bool)
SPIKES[0, [2, 12], 0] = SPIKES[1, 15, 2] = True


@pytest.mark.parametrize(
    "data", [SPIKES, list(SPIKES), {"spikes": SPIKES}, (SPIKES, [70, 9])], ids=type
)
def test_each_spike_is_counted_in_its_bin_with_or_without_labels(data):
    found = somchip.respond(RELAY, data=data, bins=4, **IDEAL)
    assert found.bin_edges_ms.tolist() == [0, 10, 20, 30, 40]  # with the tail of 20 ms
    assert np.argwhere(found.counts["v"]).tolist() == [[0, 0, 0], [0, 1, 0], [1, 1, 2]]
    first = found.first_spike_ms["v"]
    assert np.isnan(first).tolist() == [[False, True, True], [True, True, False]]
    assert 0 < first[0, 0] - 2 == pytest.approx(first[1, 2] - 15)
    assert (found.labels.tolist() == [70, 9]) if isinstance(data, tuple) else found.labels is None


def test_a_table_may_lack_its_labels_and_so_may_a_file(tmp_path):
    rows = pd.DataFrame(np.tile(np.eye(3), (2, 1)), columns=list("abc"))
    bare = somchip.respond(RELAY, data=rows, **IDEAL)
    labelled = somchip.respond(RELAY, data=rows.assign(kind=[4, 5, 6] * 2), **IDEAL)
    assert (bare.digest, bare.labels) == (labelled.digest, None)
    assert labelled.labels.tolist() == [4, 5, 6] * 2
    assert bare.counts["v"][:, 0].argmax(axis=1).tolist() == [0, 1, 2] * 2
    np.savez(tmp_path / "s.npz", spikes=SPIKES)
    assert somchip.respond(RELAY, data=tmp_path / "s.npz", **IDEAL).counts["v"].sum() == 3


@pytest.mark.filterwarnings("ignore::somchip.hwmodel.errors.SomchipWarning")
def test_a_graphs_spikes_are_those_that_evaluate_scores():
    graph = ROOT / "examples" / "digits-leaky.nir"
    data = np.random.default_rng(0).random((12, 30, 64)) < 0.3, np.arange(12) % 10
    found, scored = (call(graph, data=data, chip=2) for call in (somchip.respond, somchip.evaluate))
    assert found.digest == scored.digest
    assert found.summary()["spikes"] == {e["name"]: e["spikes"] for e in scored.summary()["layers"]}


@pytest.mark.parametrize("bins", [0, 401, 1.5])
def test_impossible_bins_are_refused(bins):
    with pytest.raises(SomchipError, match="from 1 to the 400 steps"):
        somchip.respond(RELAY, data=SPIKES, bins=bins, **IDEAL)
