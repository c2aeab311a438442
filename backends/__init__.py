"""The backends, which run a deployment on one instance of a board.

Read `interface.py` first: it defines what every backend does. `registry.py` opens one by name. The
folders `emulator`, `lava` and `brian2` hold the bundled ones.
"""
