"""The confidence interval of a share, such as an accuracy or a yield."""

import math
import statistics

#: So many standard deviations either side of its mean hold 95% of a normal distribution.
_Z95 = statistics.NormalDist().inv_cdf(0.975)


def wilson_interval(successes: int, count: int) -> tuple[float, float]:
    """Return the low and high ends of the 95% Wilson score interval of ``successes / count``.

    Both lie from 0 to 1, and the interval is sound at 0% and 100% too.
    """
    centre = successes + _Z95**2 / 2
    half = _Z95 * math.sqrt(successes * (count - successes) / count + _Z95**2 / 4)
    low, high = (abs(round((centre + side * half) / (count + _Z95**2), 6)) for side in (-1, 1))
    return low, high
