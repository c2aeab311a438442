"""Writes the protocol as a folder of files, for a lab to play with its own tools.

The *protocol* is the series of *steps*, each a setting of the board and a stimulus, that measures a
chip's mismatch. This module also reads back which board and version a folder was written for.
"""

from pathlib import Path

from pydantic import PositiveInt

from somchip.calibration.protocol import VERSION, protocol
from somchip.calibration.steps import Step
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.units import TICKS_PER_S
from somchip.io.delimited import save_rows
from somchip.io.device_files import save_deployment
from somchip.io.documents import to_yaml
from somchip.io.events.aedat import save_aedat
from somchip.io.folders import plain_name, reserving_folder, writing_folder
from somchip.io.stored import Stored, read_record, reporting_damage, write_record

FORMAT = 1
INSTRUCTIONS, _RECORD = "instructions.md", "protocol.json"
_PARTS = ("biases.yaml", "table.csv", "stimulus.aedat", "deployment.npz")

_PAGE = """\
# How to measure board '{board}'

These {steps} steps measure {chips} from spikes alone, in {seconds:.0f} s of chip time.
They can be played in any order. For each step NAME:

1. Give every chip the biases in `NAME.biases.yaml`. Times have units. Potentials, currents and
   weights are in units of the nominal threshold. Use one conversion to voltages for all steps.
2. Load the mapper with `NAME.table.csv`: source address, target address and probability code.
3. Set all plastic synapses to the state in the table below. With learning on, a train into each
   will do: a `theta_v` below the reset drives it high, and one above the threshold low.
4. Start to record, play `NAME.stimulus.aedat` (AEDAT 2.0), and stop at least 20 ms after its end.
5. Save the recording in this folder as `NAME.aedat`, or as `NAME.csv` with the columns
   `time_us,address`. The neurons must have the addresses {first} to {last}:
   `chip << {shift} | neuron`.

| Step | Lasts | Plastic states | What happens |
|---|---|---|---|
{table}

The recorder's clock may start anywhere, and need not see the stimulus. Each step opens and closes
with four pulses that fire some neurons in a rhythm of its own, by which it is found. Other
addresses are left out. Then, in this folder:

    somchip calibrate --recordings . --out profile.npz
    somchip twin profile.npz --out twin.yaml

## Without a chip

`NAME.deployment.npz` holds a step's biases, table and states together. This plays them all on an
emulated instance:

    for file in *.deployment.npz; do
      step=${{file%.deployment.npz}}
      somchip run $file --input $step.stimulus.aedat --chip 7 --out $step.aedat
    done
"""


class _ProtocolRecord(Stored):
    """What protocol.json says: the version of the steps, and the board that they are for."""

    version: PositiveInt
    board: Board


def save_protocol(board: Board, folder: Path) -> dict[str, float]:
    """Write the steps for all chips of a board to a folder. Return each one's seconds, by name."""
    board = board.without_warming()
    steps = list(protocol(board, board.chips).values())
    seconds = {step.name: step.ticks / TICKS_PER_S for step in steps}
    names = [*(f"{name}.{part}" for name in seconds for part in _PARTS), INSTRUCTIONS, _RECORD]
    with reserving_folder(folder, names), writing_folder(folder, names) as scratch:
        for step in steps:
            biases, table, stimulus, deployment = (scratch / f"{step.name}.{p}" for p in _PARTS)
            biases.write_text(to_yaml(step.biases), encoding="utf-8")
            rows = vars(step.deployment.mapper)
            save_rows(table, [rows, *zip(*(each.tolist() for each in rows.values()), strict=True)])
            save_aedat(step.events, stimulus)
            save_deployment(step.deployment, deployment)
        (scratch / INSTRUCTIONS).write_text(_instructions(board, steps), encoding="utf-8")
        record = {"version": VERSION, "steps": seconds, "board": board.model_dump(mode="json")}
        write_record(scratch / _RECORD, "protocol", FORMAT, record)
    return seconds


def board_of(recordings: Path) -> Board | None:
    """Return the board of the protocol in a folder of recordings or in its parent, or None."""
    record = _record_of(recordings)
    return record.board if record else None


def version_of(recordings: Path) -> int | None:
    """Return the version of the protocol in a folder of recordings or in its parent, or None."""
    record = _record_of(recordings)
    return record.version if record else None


def _record_of(recordings: Path) -> _ProtocolRecord | None:
    """Return the protocol's record from the recordings' folder or its parent, or None."""
    for path in (recordings / _RECORD, recordings.resolve().parent / _RECORD):
        if path.is_file():
            with reporting_damage(path, "protocol"):
                record = _ProtocolRecord.model_validate(read_record(path, "protocol", FORMAT))
                if record.version > VERSION:
                    raise SomchipError(
                        f"its steps are of version {record.version}, and this somchip fits "
                        f"versions up to {VERSION}. Use the somchip that wrote it."
                    )
            return record
    return None


def _instructions(board: Board, steps: list[Step]) -> str:
    """Return the Markdown page that tells a lab how to play the steps."""
    neurons = steps[0].deployment.neurons
    return _PAGE.format(
        board=plain_name(board.name),
        steps=len(steps),
        chips=counted(board.chips, "chip"),
        seconds=sum(step.ticks for step in steps) / TICKS_PER_S,
        first=neurons[0],
        last=neurons[-1],
        shift=board.mapper.shift,
        table="\n".join(
            f"| `{step.name}` | {step.ticks / TICKS_PER_S:.2f} s | "
            f"{'high' if step.deployment.states.min() == WHOLE else 'low'} | {step.about} |"
            for step in steps
        ),
    )
