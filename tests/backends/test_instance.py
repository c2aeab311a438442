"""A calibrated deployment runs on its own instance, and says so when it does not."""

from dataclasses import replace

import pytest
from builders import deploy, pulses

import somchip
from somchip import Events
from somchip.backends.emulator import Emulator
from somchip.backends.lava import Chip, Session, WholeBoard
from somchip.hwmodel.errors import collecting_warnings


@pytest.fixture(scope="module")
def plain():
    """Neurons that fire by themselves, at times that differ from chip to chip."""
    return deploy(board="chip128", size=8, tau_m="2 ms", injection=1.5)


@pytest.fixture(scope="module")
def calibrated(plain):
    return replace(plain, calibrated_for=3)


def test_the_default_is_that_chip_to_the_bit(plain, calibrated):
    own, other = (Emulator(plain, chip=n).run(Events(), 200).spikes for n in (3, 0))
    assert own != other
    assert Emulator(plain).run(Events(), 200).spikes == other
    assert Emulator(calibrated).run(Events(), 200).spikes == own
    assert somchip.run(calibrated, duration="20 ms").recording.spikes == own


@pytest.mark.parametrize("process", [Chip, WholeBoard])
def test_the_lava_processes_do_the_same(plain, calibrated, process):
    expected = Emulator(plain, chip=3).run(Events(), 5, record=["voltage"]).traces["voltage"][-1]
    with Session(built := process(calibrated)) as session:
        session.run(5)
        assert built.voltage.get()[plain.neurons].tolist() == expected.tolist()
    with pytest.warns(
        somchip.SomchipWarning, match="calibrated for instance 3, not instance 1"
    ) as said:
        process(calibrated, chip=1)
    assert len(said) == 1


@pytest.mark.parametrize(
    ("options", "other"),
    [
        ({"chip": 1}, "instance 3, not instance 1."),
        ({"board": "ideal"}, "3 of board 'chip128', not instance 3 of board 'ideal'"),
        ({"board": "ideal", "chip": 1}, "not instance 1 of board 'ideal'"),
        ({"settings": {"mismatch.lot": 1}}, "not instance 3 with another mismatch.lot"),
        ({"settings": {"mismatch.tau_m": 0.3}}, "with another mismatch.tau_m"),
        ({"settings": {"dead.neurons": [[0, 1]]}}, "with another dead.neurons"),
        ({"chip": 3, "board": "chip128"}, None),
        ({"settings": {"mapper.rows": 1000, "mismatch.lot": 0}}, None),
    ],
)
def test_run_warns_once_of_any_other_instance(plain, calibrated, options, other):
    with collecting_warnings() as said:
        outcome = somchip.run(calibrated, input=pulses(calibrated, [0]), **options)
        somchip.run(plain, duration="1 ms", **options)
    assert [other in each for each in said] == ([True] if other else [])
    assert outcome.deployment.calibrated_for == 3
