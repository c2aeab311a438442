"""The published models, free of the chip's limits, as baselines to compare it with."""
