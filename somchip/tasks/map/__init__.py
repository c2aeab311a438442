"""The spiking self-organising map: its spec, network, stimulus, training and scores.

Read `task.py` first, which ties the other files together for the pipeline. `spec.py` has every key
of a map's spec.
"""
