"""Published experiments, repeated so that our figures stand beside the papers'.

Read `registry.py` first: it lists them, and says how to add one.
"""
