"""Measuring an instance as a lab would: by setting biases, sending events and reading spikes.

Read `protocol.py` (what is played on the chip) first, and then `fit.py` (how the spikes become a
profile). `measure.py` plays the protocol through a backend, and `recordings.py` reads what a lab
recorded with its own tools.
"""
