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


def unmarked(deployment: Deployment) -> Deployment:
    """The deployment to pass on once its instance is chosen, so that nothing warns again."""
    if deployment.calibrated_for is None:
        return deployment
    return replace(deployment, calibrated_for=None)


def _same_circuits(deployment: Deployment, board: Board) -> int | None:
    """The instance of `board` that is the twin of the deployment's own, or has it for a twin."""
    if (own := deployment.calibrated_for) is None:
        return None
    if board.twin_of(deployment.board) == own:
        return 0
    return deployment.board.twin_of(board) if own == 0 else None


def _difference(own: Board, board: Board) -> str:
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
