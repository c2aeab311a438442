"""The model of the device, which every other package builds on.

Read `board.py` (what a kind of board is) and `biases.py` (what can be set on a chip) first, and
then `deployment.py` (what is sent to a board). `mismatch.py` and `circuits.py` hold the true values
of an instance's circuits, which only a simulating backend may see.
"""
