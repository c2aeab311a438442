"""What runs and trainings say of the bus."""

import json

import numpy as np
import pytest
from builders import ROOT, deploy, pulses
from matplotlib.image import imread

import somchip
from somchip import SomchipError, SomchipWarning

WEAK = {"kind": "excitatory", "weight": 0.001}
STORED = ROOT / "tests" / "fixtures" / "format-1-silicon"
#: The ring's bus is slowed until the queue is seldom empty, between steps too.
SLOW = {"mapper.queue": 12, "mapper.chip_event_rate": "20 kHz", "lateral.schedule.final": 3}


def volleys(deployment, lines, ticks=(0,)):
    return deployment.events("u", np.repeat(ticks, lines), np.tile(np.arange(lines), len(ticks)))


def test_look_ups_count_on_a_board_without_a_queue():
    deployment = deploy(WEAK, inputs=1000)
    assert not somchip.run(deployment, input=volleys(deployment, 122)).bus.overloaded
    with pytest.warns(SomchipWarning, match="10 MHz.*125 fill a tick.*needed 8.15 times.*spread"):
        summary = somchip.run(deployment, input=volleys(deployment, 1000, range(5))).summary()
    assert summary["bus"] == {
        "events": 5000,
        "dropped": 0,
        "longest_wait_ms": 0,
        "overloaded": True,
    }
    assert summary["peak_mapper_load"] == pytest.approx(1000 / 125 + 1000 / 6600)


def test_the_ring_keeps_within_the_mappers_time():
    assert 0 < somchip.train("ring", steps=20, calibrate=False).bus.mapper_load < 0.5


def test_a_run_behind_a_queue_gives_exact_counts_and_draws_the_wait(tmp_path):
    deployment = deploy(WEAK, size=100, board="silicon", floor=0)
    outcome = somchip.run(deployment, input=pulses(deployment, [7] * 255), out=tmp_path / "a.csv")
    counts = {"events": 25_500, "dropped": 0, "longest_wait_ms": 5, "overloaded": False}
    assert outcome.summary()["bus"] == counts
    assert outcome.files == (tmp_path / "a.csv", tmp_path / "a.waits.png")
    assert imread(outcome.files[1]).std() > 0.05
    assert somchip.run(deploy(WEAK), duration="1 ms", out=tmp_path / "b.csv").files[1:] == ()

    with pytest.warns(SomchipWarning, match="dropped 0 events.*wait was 5.1 ms.*up to 5 ms.*Use"):
        somchip.run(deployment, input=pulses(deployment, [7] * 256))
    with pytest.warns(SomchipWarning, match="queue of 3 on board 'silicon' dropped 1 event,"):
        somchip.run(deployment, input=pulses(deployment, [7] * 4), settings={"mapper.queue": 3})


@pytest.mark.filterwarnings("ignore:the bus was overloaded", "ignore:the map has collapsed")
@pytest.mark.filterwarnings("ignore:.*one spike of .* keep the bus")
def test_training_keeps_its_counts_through_a_checkpoint_and_its_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SOMCHIP_CACHE", str(tmp_path))
    options = {"steps": 30, "calibrate": False, "settings": SLOW}
    whole, heard = somchip.train("ring", **options), []
    monkeypatch.setattr("somchip.pipeline.training.CHECKPOINT_S", 0)

    def progress(task, done, total):
        heard.append(task)
        if task == "Training" and done > 15 and not any("Resuming" in each for each in heard):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        somchip.train("ring", progress=progress, **options)
    resumed = somchip.train("ring", progress=progress, out=tmp_path / "run", **options)
    assert min(whole.spikes, whole.bus.dropped, whole.bus.waits.longest[-1]) > 0
    assert (resumed.digest, resumed.bus) == (whole.digest, whole.bus)
    assert somchip.load_run(tmp_path / "run").bus == whole.bus
    assert "How long events waited" in (tmp_path / "run" / "report.html").read_text()

    record = json.loads((tmp_path / "run" / "run.json").read_text())
    record["waits"]["longest"].pop()
    (tmp_path / "run" / "run.json").write_text(json.dumps(record))
    with pytest.raises(SomchipError, match="waits: .*ticks have"):
        somchip.load_run(tmp_path / "run")


@pytest.mark.filterwarnings("ignore:the bus was overloaded", "ignore:the map has collapsed")
@pytest.mark.filterwarnings("ignore:.* the queue of board .* holds 3 events")
def test_a_study_behind_a_queue_gives_each_trial_a_queue_of_its_own():
    options = {"steps": 10, "calibrate": False, "settings": {"mapper.queue": 3}}
    trials = somchip.study("ring", chips=2, jobs=1, **options).trials
    alone = somchip.train("ring", chip=trials[1]["chip"], seed=trials[1]["seed"], **options)
    assert alone.bus.dropped > 0
    assert (trials[1]["digest"], trials[1]["bus"]) == (alone.digest, alone.summary()["bus"])


def test_a_stored_deployment_for_silicon_keeps_its_digest_and_counts():
    record = json.loads((STORED / "outcome.json").read_text())
    options = {"input": STORED / "input.csv", "duration": "40 ms", "chip": 7, "seed": 8}
    outcome = somchip.run(STORED / "deployment.npz", **options)
    assert outcome.deployment.board.name == "silicon"
    assert min(outcome.bus.longest_wait_ms, *outcome.spikes.values()) > 0
    assert {key: outcome.summary()[key] for key in record} == record
