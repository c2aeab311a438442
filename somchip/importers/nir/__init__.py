"""The importer of NIR graphs, as snnTorch, Norse, Sinabs and other tools write them.

Read `importing.py` first. It reads a graph (`graph.py`), finds its layers (`layers.py`), decides
how the graph's tool ran it (`conventions.py`), simulates it in floating point (`simulation.py`),
and builds a network for the chip (`circuits.py`, `network.py`).
"""
