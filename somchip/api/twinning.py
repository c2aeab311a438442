"""``somchip twin``."""

from pathlib import Path
from typing import Any, cast

from somchip.api.outputs import check_file
from somchip.calibration.twinning import make_twin
from somchip.formats.document import MAX_CHARACTERS, to_yaml
from somchip.formats.files import PathLike, replacing
from somchip.hwmodel.board import SOURCES, Board
from somchip.hwmodel.errors import SomchipError, aligned, counted
from somchip.hwmodel.measured import Measured
from somchip.hwmodel.profile import Profile
from somchip.pipeline.profiles import ProfileLike, opened

_ABOUT = """\
A twin. Instance 0 has the circuits under 'measured', and nominal ones where none were.
Other instances are drawn with the spreads under 'mismatch'. Errors are standard errors."""


def twin(profile: ProfileLike, *, out: PathLike | None = None) -> Board:
    """Return a board whose instance 0 is the measured one, and whose others have the same spreads.

    Args:
        profile: A `Profile`, its file, or a run folder.
        out: The board file to write, if any. The board takes its name from it.
    """
    check_file(out, profile)
    measured = cast(Profile, opened(profile))
    name = None if out is None else Path(out).stem
    if name in (None, measured.board.name):
        name = f"{measured.board.name}-twin"
    board = make_twin(measured, str(name))
    comment = "".join(f"# {line}\n" for line in f"{_ABOUT}\n\n{describe(board)}".splitlines())
    text = comment.replace("# \n", "#\n") + to_yaml(board)
    if len(text) > MAX_CHARACTERS:
        most = measured.chips * MAX_CHARACTERS // len(text)
        raise SomchipError(
            f"a twin of {counted(measured.chips, 'chip')} takes {len(text):,} characters; a board "
            f"file holds {MAX_CHARACTERS:,}. Calibrate fewer, with --set chips={most}."
        )
    if out is not None:
        with replacing(Path(out)) as scratch:
            scratch.write_text(text, encoding="utf-8")
    return board


def summary(board: Board) -> dict[str, Any]:
    """Return what ``somchip twin --json`` prints: the spreads that were measured or assumed."""
    measured = cast(Measured, board.measured)
    return {
        "board": board.name,
        "of": {"board": measured.board, "chip": measured.chip},
        "chips": len(measured.threshold.values) // board.layout.neurons,
        "measured": {
            source: {
                "spread": getattr(board.mismatch, source),
                "spread_error": each.spread_error,
                "mean": round(float(each.values[each.values > 0].mean()), 4),
                "circuits": int((each.values > 0).sum()),
                "error": each.error,
            }
            for source, each in measured.sources.items()
        },
        "assumed": {
            **{
                source: board.mismatch.spread(source)
                for source in SOURCES
                if source not in measured.sources and (source != "drift" or board.plasticity.binary)
            },
            "hard wires": board.mismatch.weight,
        },
        "dead_share": board.dead.share,
    }


def describe(board: Board) -> str:
    """Return a twin's measured and assumed spreads as a text table."""
    found = summary(board)
    rows = [("source", "spread", "circuits measured", "their mean", "error of each")]
    for source, each in found["measured"].items():
        spread = f"{each['spread']:.1%} +/- {each['spread_error']:.1%}"
        error = "unknown" if each["error"] is None else f"{each['error']:.2%}"
        rows.append((source, spread, f"{each['circuits']:,}", f"{each['mean']:.3f}", error))
    rows += [(name, f"{cv:.1%} assumed", "none", "", "") for name, cv in found["assumed"].items()]
    return aligned(rows)
