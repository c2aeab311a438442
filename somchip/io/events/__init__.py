"""Files of spike events: CSV, AEDAT and sensors' recordings.

Read `run_input.py` first. It turns any of them into the input of a run.
"""
