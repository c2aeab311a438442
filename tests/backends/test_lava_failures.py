"""Whatever goes wrong, Lava ends, names the cause, and leaves nothing behind.

Each script runs in a process group of its own, so that its children can be told from all others.
"""

import os
import signal
import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

PATIENCE_S = 120

USERS_PROCESS = """
import os, time, traceback
import somchip
from somchip.backends.lava import Mapper, Session

import numpy as np
from lava.magma.core.decorator import implements, requires
from lava.magma.core.model.py.model import PyLoihiProcessModel
from lava.magma.core.model.py.ports import PyInPort, PyOutPort
from lava.magma.core.model.py.type import LavaPyType
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.process.process import AbstractProcess
from lava.magma.core.resources import CPU
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol

class Mine(AbstractProcess):
    def __init__(self, build, step):
        super().__init__(name="mine", build=build, step=step)
        self.s_in, self.s_out = InPort((10,)), OutPort((10,))

@implements(proc=Mine, protocol=LoihiProtocol)
@requires(CPU)
class MineModel(PyLoihiProcessModel):
    s_in = LavaPyType(PyInPort.VEC_DENSE, np.int32)
    s_out = LavaPyType(PyOutPort.VEC_DENSE, np.int32)

    def __init__(self, proc_params):
        super().__init__(proc_params)
        eval(proc_params["build"])

    def run_spk(self):
        eval(self.proc_params["step"])
        self.s_out.send(np.zeros(10, np.int32))
        self.s_in.recv()

def run(build="0", step="0", timeout_s=60):
    mine, mapper = Mine(build, step), Mapper(somchip.compile("ring").deployment)
    mine.s_out.connect(mapper.s_in)
    mapper.s_out.connect(mine.s_in)
    try:
        Session(mine, timeout_s=timeout_s).run(5)
    except somchip.SomchipError:
        return traceback.format_exc()
    return "finished"
"""

ENDLESS = """
import somchip
device = somchip.open_backend(somchip.compile("ring").deployment, "lava-lockstep")
device.run(somchip.Events(), 5)
print("running", flush=True)
device.run(somchip.Events(), 10**8)
"""


def members(group):
    """The living processes of a group."""
    table = subprocess.check_output(["ps", "-A", "-o", "pid=,pgid=,stat="], text=True)
    rows = map(str.split, table.splitlines())
    return [int(pid) for pid, pgid, state in rows if int(pgid) == group and state[0] != "Z"]


@contextmanager
def script(folder, source, *launcher):
    path = folder / "test_script.py"
    path.write_text(textwrap.dedent(source))
    with subprocess.Popen(
        [sys.executable, *launcher, path],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test run that was put in the background would pass on its deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
            deadline = time.monotonic() + PATIENCE_S
            while members(process.pid):
                assert time.monotonic() < deadline, "processes were left behind"
                time.sleep(0.05)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def output(folder, source, *launcher):
    with script(folder, source, *launcher) as process:
        return "".join(process.communicate(timeout=PATIENCE_S))


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """What one script makes of each of some graphs. The last is never closed."""
    folder = tmp_path_factory.mktemp("graphs")
    (folder / "neighbour.py").write_text("print('the neighbour ran')")
    graphs = {
        "raises": {"step": "1 / (3 - self.time_step)"},
        "cannot be built": {"build": "open('absent')"},
        "is killed": {"step": "os.kill(os.getpid(), 9)"},
        "deadlocks": {"step": "self.s_in.recv()", "timeout_s": 1},
        "is slow": {"step": "time.sleep(0.5)", "timeout_s": 2},
    }
    calls = "".join(f"print(run(**{graph}), end='\\0')\n" for graph in graphs.values())
    return dict(
        zip([*graphs, "at the end"], output(folder, USERS_PROCESS + calls).split("\0"), strict=True)
    )


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("raises", ["(Mine) failed: ZeroDivisionError", "in run_spk"]),
        ("cannot be built", ["'mine' (Mine) failed: FileNotFoundError"]),
        ("is killed", ["'mine' (Mine) ended with signal 9"]),
        ("deadlocks", ["must send before it receives"]),
    ],
)
def test_a_fault_in_a_model_is_reported(outcomes, fault, words):
    for word in ("SomchipError", *words):
        assert word in outcomes[fault]


def test_a_slow_unclosed_graph_ends_and_runs_no_neighbouring_script(outcomes):
    assert (outcomes["is slow"], outcomes["at the end"]) == ("finished", "")
    assert "the neighbour ran" not in "".join(outcomes.values())


@pytest.mark.parametrize(
    ("send", "number"),
    [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM), (os.kill, signal.SIGKILL)],
    ids=["Ctrl-C", "SIGTERM", "SIGKILL"],
)
def test_a_signal_leaves_no_process_and_no_shared_memory(tmp_path, send, number):
    with script(tmp_path, ENDLESS) as process:
        assert process.stdout.readline() == "running\n"
        assert len(members(process.pid)) > 4
        # Memory and semaphores go with their last process, unless they have a name.
        with suppress(FileNotFoundError):
            mapped = Path(f"/proc/{process.pid}/maps").read_text().splitlines()
            assert not [m for m in mapped if "/dev/shm" in m and not m.endswith("(deleted)")]
        send(process.pid, number)
        _, errors = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == -number
    assert errors.count("Traceback") == (number == signal.SIGINT)


def test_a_backend_that_is_dropped_takes_its_processes_along(tmp_path):
    source = """
        import somchip
        somchip.open_backend(somchip.compile("ring").deployment, "lava").run(somchip.Events(), 5)
        print("dropped", flush=True)
        __import__("time").sleep(1000)
    """
    with script(tmp_path, source) as process:
        assert process.stdout.readline() == "dropped\n"
        assert members(process.pid) == [process.pid]
        process.terminate()


def test_a_failed_test_that_never_closes_does_not_hang_pytest(tmp_path):
    source = """
        import somchip

        def test_it():
            device = somchip.open_backend(somchip.compile("ring").deployment, "lava")
            assert len(device.run(somchip.Events(), 5).spikes) > 0
    """
    assert "1 failed" in output(tmp_path, source, "-m", "pytest")


def test_lava_starts_in_a_pools_worker_after_multiprocessing_was_set_up(tmp_path):
    source = """
        import dataclasses, multiprocessing, somchip

        def work(_):
            before = dataclasses.dataclass, multiprocessing.set_start_method
            with somchip.open_backend(somchip.compile("ring").deployment, "lava") as device:
                stop = device.run(somchip.Events(), 7).stop
            return stop, before == (dataclasses.dataclass, multiprocessing.set_start_method)

        if __name__ == "__main__":
            multiprocessing.set_start_method("spawn")
            with multiprocessing.Pool(1) as pool:
                print(pool.map(work, [0]))
                pool.close()
                pool.join()
    """
    assert output(tmp_path, source) == "[(7, True)]\n"


def test_without_lava_the_error_says_how_to_install_it_and_the_emulator_works(tmp_path):
    source = """
        import sys
        sys.modules["lava"] = None
        import somchip

        deployment = somchip.compile("ring").deployment
        print(somchip.open_backend(deployment).run(somchip.Events(), 7).stop)
        somchip.open_backend(deployment, "lava")
    """
    said = output(tmp_path, source)
    assert said.startswith("7\n")
    assert "SomchipError: the Lava backend needs lava-nc" in said
    assert "pip install --no-deps --ignore-requires-python lava-nc==0.10.0" in said
