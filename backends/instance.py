"""Which fabricated instance a deployment runs on, and the warning when it is the wrong one."""

from dataclasses import replace

from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.draws import check_seed
from somchip.hwmodel.errors import warn


def own_instance(deployment: Deployment) -> int:
    """The instance that a deployment was calibrated for, or 0."""
    return deployment.calibrated_for or 0


def choose_instance(deployment: Deployment, chip: int | None, board: Board | None = None) -> int:
    """`chip`, or by default the deployment's own. `board` is one to run on in place of its own."""
    chip = own_instance(deployment) if chip is None else chip
    check_seed("chip", chip)
    if deployment.calibrated_for is None:
        return chip
    other_board = _difference(deployment.board, board or deployment.board)
    if other_board or chip != deployment.calibrated_for:
        own = f" of board '{deployment.board.name}'" if other_board else ""
        warn(
            f"the deployment was calibrated for chip {deployment.calibrated_for}{own}, not chip "
            f"{chip}{other_board}. It makes up for mismatch that this one does not have, so other "
            "neurons may win. Compile or train it for this one."
        )
    return chip


def unmarked(deployment: Deployment) -> Deployment:
    """The deployment to pass on once its instance is chosen, so that nothing warns again."""
    if deployment.calibrated_for is None:
        return deployment
    return replace(deployment, calibrated_for=None)


def _difference(own: Board, board: Board) -> str:
    if board.name != own.name:
        return f" of board '{board.name}'"
    changed = [
        f"{group}.{key}"
        for group in ("mismatch", "dead")
        for key, value in getattr(board, group)
        if value != getattr(getattr(own, group), key)
    ]
    return f" with another {' and '.join(changed)}" if changed else ""
