"""The spread of response before and after calibration, on chips that tuning never saw."""

import numpy as np

import somchip

CHIPS = range(2000, 2008)


def main() -> None:
    found = [somchip.calibrate(chip=chip).summary() for chip in CHIPS]
    for title, prefix in (("volleys", ""), ("sustained input", "sustained_")):
        before, after = (
            np.array([each[f"{prefix}cv_{when}"] for each in found]) for when in ("before", "after")
        )
        print(
            f"{title}: {before.mean():.1%} before, {after.mean():.1%} after; mean gain "
            f"{np.mean(before / after):.1f} times, least {np.min(before / after):.1f}"
        )
    print(
        f"{len(found)} chips of {found[0]['board']}: "
        f"{sum(len(each['outliers']) for each in found)} outliers, "
        f"{np.mean([each['chip_time_s'] for each in found]):.0f} s of chip time each"
    )


if __name__ == "__main__":
    main()
