"""Many trials at once: studies of mismatch and yield, and the tuning of biases."""
