"""Our Processes in a graph of the user's own."""

import logging

import numpy as np
import pytest
from builders import deploy, pulses
from following import example
from random_deployments import random_deployment, random_events

import somchip
from somchip import Events, SomchipError, open_backend
from somchip.backends.lava import Chip, Mapper, Session, SpikeInput, SpikeMonitor, WholeBoard, host

# isort: split
from lava.magma.core.decorator import implements, requires
from lava.magma.core.model.py.model import PyAsyncProcessModel, PyLoihiProcessModel
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.process.process import AbstractProcess
from lava.magma.core.resources import CPU
from lava.magma.core.run_conditions import RunSteps
from lava.magma.core.run_configs import Loihi2SimCfg
from lava.magma.core.sync.protocols.async_protocol import AsyncProtocol
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol
from lava.proc.io.reset import Reset
from lava.proc.io.source import RingBuffer

STRONG = {"kind": "excitatory", "weight": 40, "tau": "1 ms"}
PLASTIC = {"kind": "plastic", "weight": 60, "tau": "1 ms", "state": 0.6}


def between_input_and_monitor(hub):
    source, monitor = SpikeInput(), SpikeMonitor()
    source.e_out.connect(hub.e_in)
    hub.e_out.connect(monitor.e_in)
    return source, monitor


def test_the_example_passes_every_spike_through_dense_and_lif(tmp_path):
    spikes, states = example("lava_graph", tmp_path)
    chip, lif = (np.flatnonzero(spikes[name].any(axis=0)).tolist() for name in ("Chip", "LIF"))

    deployment = somchip.compile("ring").deployment
    lines, ticks = np.nonzero(spikes["RingBuffer"])
    expected = open_backend(deployment, chip=3).run(deployment.events("u", ticks, lines), 500)
    assert len(chip) > 1
    assert chip == np.unique(expected.spikes.ticks).tolist()
    assert lif == [tick + 1 for tick in chip]
    assert (states != deployment.states).any()


def test_vars_show_what_the_emulator_records():
    deployment = random_deployment(1, chips=2)
    events, emulator = random_events(deployment, 1, 100), open_backend(deployment, chip=4, seed=5)
    expected = emulator.run(events, 100, record=["voltage", "calcium"], every=100)

    mapper = Mapper(deployment, seed=5)
    chips = [Chip(deployment, slot, chip=4, seed=5) for slot in (0, 1)]
    mapper.connect_chips(chips)
    source, monitor = between_input_and_monitor(mapper)
    source.send(events)
    slot, neuron = np.divmod(deployment.neurons, 1 << deployment.board.mapper.shift)
    with Session(source) as session:
        session.run(100)
        assert monitor.read() == expected.spikes
        assert source.sent.get() == len(events)
        assert monitor.received.get() == len(expected.spikes) > 0
        assert mapper.delivered.get() > len(events)
        for name, trace in expected.traces.items():
            shown = np.array([getattr(chip, name).get() for chip in chips])
            assert np.array_equal(shown[slot, neuron], trace[0])
        assert np.array_equal(chips[1].states.get(), np.split(emulator.read_states(), 2)[1])


def test_states_are_set_through_the_var_and_through_a_refport():
    deployment = deploy(PLASTIC, tau_m="2 ms").frozen()
    board = WholeBoard(deployment)
    source, monitor = between_input_and_monitor(board)
    source.send(pulses(deployment, [0, 200, 400, 600]), ticks_per_step=200)
    Reset(reset_value=0, interval=100, offset=2).connect_var(board.states)
    with Session(board) as session:
        session.run(1)
        board.states.set(np.zeros(board.states.shape))
        session.run(1)
        board.write_states(deployment.states)
        session.run(2)
        assert set((monitor.read().ticks // 200).tolist()) == {0, 2}
        assert not board.read_states().any()


def test_a_chip_runs_without_a_mapper_and_under_lavas_own_runtime():
    deployment = deploy(STRONG, tau_m="2 ms")
    expected = open_backend(deployment).run(pulses(deployment, [0]), 5, record=["voltage"])
    chip = Chip(deployment)
    counts = np.zeros((*chip.a_in.shape, 5))
    counts[0, deployment.mapper.target[0] % chip.a_in.shape[1], 0] = 1
    RingBuffer(data=counts).s_out.connect(chip.a_in)
    try:
        chip.run(RunSteps(5), Loihi2SimCfg(select_tag="floating_pt"))
        assert chip.voltage.get()[0] == expected.traces["voltage"][-1, 0] > 0
        chip.rest()
        assert not chip.voltage.get().any()
    finally:
        chip.stop()


def test_our_processes_leave_the_root_logger_alone():
    handlers = logging.root.handlers[:]
    SpikeInput()
    assert logging.root.handlers == handlers


def test_bad_arguments_are_refused():
    deployment = deploy(STRONG)
    chip, mapper, source = Chip(deployment), Mapper(deployment), SpikeInput()
    mapper.connect_chips([chip])
    for request, message in [
        (lambda: Chip(deployment, 1), "no chip in slot 1"),
        (lambda: Chip(deployment, seed=-1), "seed must be"),
        (lambda: mapper.connect_chips([Chip(deployment)]), "already has a chip in slot 0"),
        (lambda: chip.configure(deploy(size=2)), "neurons in use must stay"),
        (lambda: chip.write_states(deployment.states - 1), r"from 0 to 2\^30"),
        (lambda: source.send([1, 2]), "must be somchip.Events"),
        (lambda: source.send(Events([-1], [0])), "at tick -1"),
        (lambda: source.send(Events(), ticks_per_step=0), "ticks_per_step must be"),
        (lambda: Session(chip, timeout_s=0), "timeout_s must be"),
    ]:
        with pytest.raises(SomchipError, match=message):
            request()
    with Session(chip) as session, pytest.raises(SomchipError, match="steps must be"):
        session.run(-1)
    with pytest.raises(SomchipError, match="in a session before"):
        Session(chip)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m, s: s.send(Events([0], [7])), "address 7 is not an input"),
        (lambda m, s: s.send(Events(), ticks_per_step=9), "9 ticks in one step"),
        (lambda m, s: SpikeInput().e_out.connect(m.e_in), "takes one sender"),
        (lambda m, s: RingBuffer(data=-np.ones((1, 1))).s_out.connect(m.s_in), "sent -1 events"),
    ],
)
def test_bad_messages_stop_the_graph_with_their_cause(mistake, message):
    mapper = Mapper(deploy(STRONG))
    mistake(mapper, between_input_and_monitor(mapper)[0])
    with Session(mapper) as session, pytest.raises(SomchipError, match=f"'mapper'.*{message}"):
        session.run(3)


def test_a_process_without_a_model_is_named():
    class Unfinished(AbstractProcess):
        pass

    with pytest.raises(SomchipError, match="no imported process model implements Unfinished"):
        Session(Unfinished())


class Quitter(AbstractProcess):
    def __init__(self):
        super().__init__()
        self.s_out = OutPort((1,))


class Idler(AbstractProcess):
    def __init__(self):
        super().__init__()
        self.s_in = InPort((1,))


@implements(proc=Quitter, protocol=AsyncProtocol)
@requires(CPU)
class QuitterModel(PyAsyncProcessModel):
    s_out = host.COUNTS_OUT

    def run_async(self):
        self._req_stop = True


@implements(proc=Idler, protocol=LoihiProtocol)
@requires(CPU)
class IdlerModel(PyLoihiProcessModel):
    s_in = host.COUNTS_IN

    def run_spk(self):
        assert self.time_step < 20_000, "the request to stop was not heard"


@pytest.mark.parametrize("first", [0, 1])
def test_a_model_of_another_protocol_can_stop_the_run(first):
    quitter, idler = graph = Quitter(), Idler()
    quitter.s_out.connect(idler.s_in)
    with Session(graph[first]) as session:
        session.run(10**6)
        assert session.closed


def test_voltage_cannot_be_set():
    chip = Chip(deploy())
    with Session(chip) as session:
        chip.voltage.set(np.ones(chip.voltage.shape))
        with pytest.raises(SomchipError, match="'voltage' can be read, but not set"):
            session.run(1)
