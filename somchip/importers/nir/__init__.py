"""The importer of NIR graphs, as snnTorch, Norse, Sinabs and other tools write them.

Read `importing.py` first. It reads a graph (`graph.py`) and finds its layers (`layers.py`). It
decides how the graph's tool ran it (`frameworks.py`, `conventions.py`), simulates it in floating
point (`simulation.py`), and checks that against the tool's own spikes (`checking.py`). Then it
builds a network for the chip (`circuits.py`, `room.py`, `network.py`).
"""
