"""Many trials at once: studies of mismatch and yield, and the tuning of biases.

Read `jobs.py` first. Nothing here knows a task or a metric by name.
"""
