"""Chooses the fabricated instance that a deployment runs on.

An *instance* is one board with its own mismatch, and a *deployment* is a compiled network. This
warns when the deployment was calibrated for another instance. A *twin* is a board whose instance 0
copies a measured one.
"""

from dataclasses import replace

from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.draws import check_seed
from somchip.hwmodel.errors import warn


def own_instance(deployment: Deployment) -> int:
    """Return the instance that a deployment was calibrated for, or 0 if it was not calibrated."""
    return deployment.calibrated_for or 0


def choose_instance(deployment: Deployment, chip: int | None, board: Board | None = None) -> int:
    """Return the instance to run on: `chip`, or by default the deployment's own.

    It warns if the deployment was calibrated for another instance. `board` is a board to run on in
    place of the deployment's own.
    """
    same = _same_circuits(deployment, board or deployment.board)
    if chip is None:
        chip = own_instance(deployment) if same is None else same
    check_seed("chip", chip)
    if deployment.calibrated_for is None or chip == same:
        return chip
    other_board = _difference(deployment.board, board or deployment.board)
    if other_board or chip != deployment.calibrated_for:
        own = f" of board '{deployment.board.name}'" if other_board else ""
        warn(
            f"the deployment was calibrated for instance {deployment.calibrated_for}{own}, not "
            f"instance {chip}{other_board}. It makes up for mismatch that this one does not have, "
            "so other neurons may win. Compile or train it for this one."
        )
    return chip


def without_calibration_mark(deployment: Deployment) -> Deployment:
    """Return the deployment without `calibrated_for`, so that `choose_instance` does not warn
    again.
    """
    if deployment.calibrated_for is None:
        return deployment
    return replace(deployment, calibrated_for=None)


def _same_circuits(deployment: Deployment, board: Board) -> int | None:
    """Return the instance of `board` that is the calibrated one's twin or original, or None."""
    if (own := deployment.calibrated_for) is None:
        return None
    if board.twin_of(deployment.board) == own:
        return 0
    return deployment.board.twin_of(board) if own == 0 else None


def _difference(own: Board, board: Board) -> str:
    """Return a phrase on how the circuits of `board` differ from `own`; empty if they do not."""
    if board.name != own.name:
        return f" of board '{board.name}'"
    changed = [
        f"{group}.{key}"
        for group in ("mismatch", "dead")
        for key, value in getattr(board, group)
        if value != getattr(getattr(own, group), key)
    ]
    changed += ["'measured'"] * (board.measured != own.measured)
    return f" with another {' and '.join(changed)}" if changed else ""
