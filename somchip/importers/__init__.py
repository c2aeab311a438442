"""Importers, which bring networks from other tools to the chip.

`nir` turns a NIR graph into a network for a board. lava.py turns Lava processes into such a graph.
"""
