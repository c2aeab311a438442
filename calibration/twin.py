"""Makes a twin from a profile: a board whose instance 0 has the measured circuits.

A *profile* is the measured mismatch of one fabricated board, and an *instance* is one numbered copy
of a board's design. So the twin lets the emulator stand in for a real chip.
"""

import math

import numpy as np

from somchip.hwmodel import portable
from somchip.hwmodel.board import (
    MISMATCH_SOURCES,
    Board,
    Conditions,
    Dead,
    Measured,
    Measurement,
    factors_as_text,
)
from somchip.hwmodel.errors import SomchipError, warn
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.records import Floats
from somchip.mapping.chip_offsets import chip_offsets, relative_estimates

#: The estimates behind the sources of mismatch that have another name in a profile.
_ESTIMATES = {"weight": ("gain",), "jump": ("a", "b")}


def make_twin(profile: Profile, name: str) -> Board:
    """Return a board whose instance 0 has the measured circuits.

    Its other instances are drawn with the measured spreads.
    """
    board, found = profile.board, profile.estimates
    if found.alive.sum() < 2:
        raise SomchipError("the profile has fewer than two live neurons, so it shows no spread.")
    offsets = chip_offsets(profile)
    # A spread is that within a chip, without the outliers. Both have keys of their own.
    within = relative_estimates(found, offsets, board)
    typical = found.alive & ~profile.slow_neurons
    spreads: dict[str, float] = {
        source: board.mismatch.spread(source) for source in MISMATCH_SOURCES
    }
    measurements, known = {}, found.measured()
    for source in (*MISMATCH_SOURCES, "leak"):
        names = _ESTIMATES.get(source, (source,))
        if not all(len(known.get(each, ())) > 1 for each in names):
            continue
        factors = np.column_stack([getattr(found, each) for each in names]) * found.alive[:, None]
        error = max((profile.errors[e] for e in names if e in profile.errors), default=None)
        sample = np.column_stack([getattr(within, each) for each in names])[typical]
        spreads[source], spread_error = _fit_spread(sample[sample > 0], error or 0)
        measurements[source] = Measurement(
            spread_error=spread_error, error=error, factors=factors_as_text(factors)
        )
    spreads.pop("leak", None)  # it shares the injection's key
    spreads["outliers"] = float(profile.slow_neurons[found.alive].mean())
    if offsets:
        each_bias = np.concatenate([each.by_bias(board) for each in offsets.values()])
        spreads["chip"] = float(np.sqrt(np.mean((each_bias - 1) ** 2)))
    if found.theta_v is not None:
        error, seen = profile.errors.get("theta_v", 0), float(found.theta_v[found.alive].std())
        spreads["comparator"] = math.sqrt(max(seen * seen - error * error, 0))
        measurements["comparator"] = Measurement(
            spread_error=round(seen / math.sqrt(2 * found.alive.sum()), 4),
            error=error,
            factors=factors_as_text((1 + found.theta_v) * found.alive),
        )
    if wide := [source for source, spread in spreads.items() if spread > 1]:
        warn(f"the spread of {', '.join(wide)} is over 100%, the most that other instances get.")
    clipped = {source: round(min(spread, 1), 4) for source, spread in spreads.items()}
    dead = np.append(~found.alive, found.gain[found.alive] == 0)
    return board.replace(
        name=name,
        mismatch=board.mismatch.replace(scale=1, only=None, **clipped),
        conditions=Conditions(noise=min(profile.noise, 1)),
        dead=Dead(share=round(float(dead.mean()), 5)),
        measured=Measured(board=board.name, chip=profile.chip, **measurements),
    )


def _fit_spread(factors: Floats, error: float) -> tuple[float, float]:
    """Return the coefficient of variation of log-normal factors, and its standard error.

    The share that the error of measurement explains is taken out.
    """
    seen = float(portable.log(factors).var(ddof=1))
    variance = max(seen - error * error, 0)
    # A sample's variance is uncertain by sqrt(2 / n) of itself, and the error's own by about half.
    doubt = math.hypot(seen * math.sqrt(2 / (factors.size - 1)), error * error / 2)
    spread, wider = np.sqrt(np.maximum(portable.exp([variance, variance + doubt]) - 1, 0))
    return float(spread), round(float(wider - spread), 4)
