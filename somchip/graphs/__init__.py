"""NIR graphs: read, run in floating point, and turned into networks."""
