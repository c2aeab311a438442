"""The concept hierarchy of the thesis's chapter 6: a map of objects with binary features.

Read `task.py` first, and `context.py` for what a context and a superset are.
"""
