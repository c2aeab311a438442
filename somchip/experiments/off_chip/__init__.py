"""Published models that the chip cannot run, simulated in NumPy or Brian2 for comparison.

Each file is one model; `kohonen.py` is the simplest. `episodes.py` and `circle.py` hold what
several share.
"""
