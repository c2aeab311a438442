"""Samples in the forms that users have them. Each form holds the same spikes, and scores 1."""

import gzip
import io
import pickle
import zipfile

import h5py
import nir
import numpy as np
import pandas as pd
import pytest
import tonic
from commands import command
from hypothesis import given, settings
from hypothesis import strategies as st

import somchip
from somchip import SomchipError

pytestmark = pytest.mark.filterwarnings("ignore::somchip.hwmodel.errors.SomchipWarning")


def classifier(shape, classes=4, names=("input", "output")):
    """Output k fires once for each spike in the k-th part of the flattened input."""
    lines, one = int(np.prod(shape)), np.ones(classes)
    weight = 1.2 * (np.arange(lines) * classes // lines == np.arange(classes)[:, None])
    nodes = {
        names[0]: nir.Input(np.array(shape)),
        "flat": nir.Flatten({"input": np.array(shape)}, 0, -1),
        "weights": nir.Linear(weight),
        "lif": nir.LIF(1e-3 * one, 10 * one, 0 * one, one),
        names[1]: nir.Output(np.array([classes])),
    }
    edges = list(zip(nodes, list(nodes)[1:], strict=False))
    return nir.NIRGraph(nodes, edges, metadata={"dt": 1e-3}, type_check=False)


def frames(shape, classes=4, steps=20):
    """One sample for each class, with a spike in every fourth step."""
    lines, random = int(np.prod(shape)), np.random.default_rng(0)
    spikes = np.zeros((classes, steps, lines), np.uint8)
    for label in range(classes):
        own = np.flatnonzero(np.arange(lines) * classes // lines == label)
        spikes[label, np.arange(1, steps - 2, 4), random.choice(own, 5)] = 1
    return spikes.reshape(classes, steps, *shape), np.arange(classes)


def evaluate(graph, data, **settings):
    return somchip.evaluate(graph, data=data, board="ideal", calibrate=False, settings=settings)


def assert_all_heard(result, spikes=20):
    assert result.accuracy == result.reference_accuracy == 1
    assert result.summary()["layers"][-1]["reference_spikes"] == spikes


def event_arrays(spikes):
    """Tonic's events for frames of the shape (samples, steps, polarity, y, x)."""
    return [
        tonic.io.make_structured_array(x, y, 1000 * step + 200, polarity)
        for step, polarity, y, x in map(np.nonzero, spikes)
    ]


def test_frames_with_other_axes_are_refused_with_the_transposition_that_mends_them():
    graph, (spikes, labels) = classifier((2, 3, 4)), frames((2, 3, 4))
    with pytest.raises(SomchipError, match=r"\(3, 4, 2\).*\(2, 3, 4\).*transpose\(0, 1, 4, 2, 3\)"):
        evaluate(graph, (spikes.transpose(0, 1, 3, 4, 2), labels))
    with pytest.raises(SomchipError, match=r"\(12, 2\).*\(2, 3, 4\)"):
        evaluate(graph, (spikes.reshape(4, 20, 12, 2), labels))
    for shape in ((2, 3, 4), (24,), (2, 12), (1, 6, 4)):
        assert_all_heard(evaluate(graph, (spikes.reshape(4, 20, *shape), labels)))


NUMERALS = [str(number) for number in range(1, 12)]
NAMES = [f"class {number}" for number in NUMERALS]


@pytest.mark.parametrize(
    "labels",
    [
        np.array(NUMERALS),
        np.array(NUMERALS, "S"),
        pd.Series(NUMERALS),
        pd.Series(NAMES, dtype="category"),
        NAMES,
        sorted(NAMES),
        sorted(NUMERALS),
        np.arange(1, 12),
    ],
    ids=lambda labels: f"{type(labels).__name__}-{labels[1]}",
)
def test_names_of_classes_are_matched_to_outputs_whichever_way_they_were_sorted(labels):
    result = evaluate(classifier((11,), 11), (frames((11,), 11)[0], labels))
    assert_all_heard(result, 55)
    assert list(result.classes) == list(np.asarray(labels).astype(str))


def test_a_missing_label_is_named():
    with pytest.raises(SomchipError, match="sample 2 of the data has no label"):
        evaluate(classifier((4,)), (frames((4,))[0], pd.Series(["a", "b", None, "d"])))


def test_samples_of_unequal_lengths_are_padded():
    spikes, labels = frames((8,))
    ragged = [sample[: 20 - label % 2] for label, sample in enumerate(spikes)]
    for data in (
        (ragged, labels),
        {"spikes": ragged, "labels": labels},
        [*zip(ragged, labels, strict=True)],
    ):
        result = evaluate(classifier((8,)), data)
        assert_all_heard(result)
        assert any("padded with silence" in note for note in result.notes)
    with pytest.raises(SomchipError, match=r"shapes \(7,\) and \(8,\)"):
        evaluate(classifier((8,)), ([spikes[0], spikes[1][:, :7]], labels[:2]))


@settings(max_examples=8)
@given(st.sampled_from([1, 2]), st.sampled_from([1, 2, 4]), st.booleans(), st.booleans())
def test_tonic_events_give_what_tonics_own_frames_give(polarities, height, flat, as_pairs):
    shape = (polarities, height, 4)
    spikes, labels = frames(shape)
    events = event_arrays(spikes)
    events[0] = events[0][:-1]
    to_frames = tonic.transforms.ToFrame(
        shape[::-1], time_window=1000, start_time=0, end_time=20_000
    )
    framed = [to_frames(sample.copy()) for sample in events]
    graph = classifier((spikes[0, 0].size,) if flat else shape)
    data = {"spikes": events, "labels": labels, "sensor_size": shape[::-1]}
    data = [*zip(events, labels, strict=True)] if as_pairs and not flat else data
    ours = evaluate(graph, data, duration="20 ms")
    assert_all_heard(ours, 19)
    assert ours.digest == evaluate(graph, (framed, labels)).digest


def test_events_that_do_not_fit_the_input_are_refused():
    events, labels = event_arrays(frames((2, 4, 4))[0]), np.arange(4)
    with pytest.raises(SomchipError, match=r"reach x = 3 and y = 3.*shape \(2, 2, 2\)"):
        evaluate(classifier((2, 2, 2)), (events, labels))


def write_shd(path, spikes, labels, step_s):
    with h5py.File(path, "w") as file:
        times = file.create_dataset("spikes/times", (4,), h5py.vlen_dtype(np.float16))
        units = file.create_dataset("spikes/units", (4,), h5py.vlen_dtype(np.uint16))
        for number, (step, unit) in enumerate(map(np.nonzero, spikes)):
            times[number], units[number] = (step + 0.5) * step_s, unit
        file["labels"] = labels.astype(np.uint16)


def test_shd_files_are_read_and_can_be_binned_as_in_training(tmp_path):
    graph, (spikes, labels) = classifier((700,)), frames((700,))
    expected = evaluate(graph, (spikes, labels)).digest
    write_shd(tmp_path / "a.h5", spikes, labels, 1e-3)
    assert_all_heard(evaluate(graph, tmp_path / "a.h5"))
    write_shd(tmp_path / "b.h5", spikes, labels, 14e-3)
    assert evaluate(graph, tmp_path / "b.h5", bin="14 ms", duration="280 ms").digest == expected
    with pytest.raises(SomchipError, match="inputs, but 'graph' takes 8"):
        evaluate(classifier((8,)), tmp_path / "a.h5")
    (tmp_path / "cut.h5").write_bytes((tmp_path / "a.h5").read_bytes()[:900])
    with pytest.raises(SomchipError, match="damaged, cut off"):
        evaluate(graph, tmp_path / "cut.h5")


@pytest.mark.parametrize("as_events", [False, True])
def test_nir_data_is_read_by_the_names_of_nodes_and_labelled_by_its_outputs(tmp_path, as_events):
    graph, (spikes, labels) = classifier((8,), names=("z", "a")), frames((8,))
    answers = spikes.reshape(4, 20, 4, 2).sum(axis=3)
    grids = {"a": answers, "z": spikes}
    grids = {name: nir.TimeGriddedData(each.astype(bool), 1e-3) for name, each in grids.items()}
    if as_events:
        grids = {name: each.to_event(10) for name, each in grids.items()}
    data = nir.NIRGraphData({name: nir.NIRNodeData({"spikes": g}) for name, g in grids.items()})
    nir.write_data(tmp_path / "data.nir", data)
    for form in (data, tmp_path / "data.nir"):
        result = evaluate(graph, form)
        assert_all_heard(result)
        assert any("your own tool gave" in note for note in result.notes)
    assert evaluate(graph, (data, labels[::-1])).accuracy == 0
    with pytest.raises(SomchipError, match="none for the input 'input'"):
        evaluate(classifier((8,)), data)


def test_a_folder_of_nmnist_files_feeds_a_graph_of_its_frames(tmp_path):
    spikes, labels = frames((2, 34, 34))
    for label, events in zip(labels, event_arrays(spikes), strict=True):
        x, y, time, on = (events[name].astype(int) for name in "xytp")
        records = np.array([x, y, on << 7 | time >> 16, time >> 8 & 255, time & 255], np.uint8)
        (tmp_path / str(label)).mkdir()
        (tmp_path / str(label) / "1.bin").write_bytes(records.T.tobytes())
    graph = classifier((2, 34, 34))
    result = evaluate(graph, tmp_path, duration="20 ms")
    assert_all_heard(result)
    assert result.digest == evaluate(graph, (spikes, labels)).digest


def zipped(name):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(name, b"\x80\x02")
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.pt", zipped("a/data.pkl"), "PyTorch file.*torch.load"),
        ("a.pkl", pickle.dumps({"spikes": [1]}), "pickle"),
        ("a.raw", b"% date 2024\n% evt 3.0\n% end\n\x01\x80\0\x60", "Prophesee.*expelliarmus"),
        ("a.dat", b"% Data file containing CD events\n% Version 2\n\x0c\x08\0\0", "Prophesee"),
        ("a.mat", b"MATLAB 5.0 MAT-file" + bytes(200), "MATLAB"),
        ("a.h5.gz", gzip.compress(b"\x89HDF"), "compressed. Unpack"),
        ("a.unknown", bytes(900) + b"\xd8\xd8", "not a text file"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith("a.") else "",
)
def test_other_formats_are_named_with_a_way_to_convert_them(tmp_path, name, content, words):
    (path := tmp_path / name).write_bytes(content)
    with pytest.raises(SomchipError, match=words):
        evaluate(classifier((4,)), path)
    with pytest.raises(SomchipError, match=words):
        somchip.run(classifier((4,)), input=path, board="ideal")


def test_outputs_must_be_spikes_for_the_same_samples_and_steps():
    spikes, labels = frames((4,))
    for outputs, words in (
        (spikes.swapaxes(0, 1), "Swap its first two"),
        (spikes / 2, "potentials"),
    ):
        with pytest.raises(SomchipError, match=words):
            evaluate(classifier((4,)), {"spikes": spikes, "labels": labels, "outputs": outputs})


def test_a_header_that_claims_a_huge_array_is_refused_unread(tmp_path):
    header = io.BytesIO()
    claim = {"descr": "|u1", "fortran_order": False, "shape": (10**6, 10**5, 64)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("spikes.npy", header.getvalue())
    with pytest.raises(SomchipError, match="6,400,000,000,000 bytes; the limit"):
        evaluate(classifier((64,)), tmp_path / "a.npz")


def test_a_duration_of_a_million_steps_is_refused(tmp_path):
    nir.write(tmp_path / "g.nir", classifier((4,)))
    np.savez(tmp_path / "s.npz", **dict(zip(("spikes", "labels"), frames((4,)), strict=True)))
    done = command("evaluate", "g.nir", "--data", "s.npz", "--set", "duration=1000s", cwd=tmp_path)
    assert done.returncode == 2
    assert "1,000,000 steps of 1 ms; a sample takes from 1 to 100,000" in done.stderr
