"""The compiler, which turns a network into a deployment for a board.

Read `network.py` for its input, then `compiler.py`, which chains the stages: rescale, connect,
demands, wires, partition, place, bias, compensate and route. `audit.py` checks the result
independently. The compiler never sees a chip's true mismatch, only a profile.
"""
