"""Fitting a trained NIR graph to the chip, to win back the accuracy that the chip costs it.

`readout.py` fits the last layer to one instance's spikes. `gradient.py` trains all weights through
the differentiable chip of `chip_layers.py`; those two alone need torch. Read `readout.py` first.
Both methods end in `new_graph.py`, which writes the result as a NIR graph.
"""
