"""The thesis's experiments, and two tests of the circuits, on the emulated chip.

Each file is one experiment; `ring.py` is the simplest. `maps.py` and `categories.py` hold what
several share.
"""
