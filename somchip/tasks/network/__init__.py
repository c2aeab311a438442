"""The task of a user's own network or NIR graph: run it on events, or score it on samples.

Read `task.py` first. `evaluate.py` scores labelled samples, and `run.py` makes a single run.
"""
