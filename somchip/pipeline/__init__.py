"""The pipeline that runs any task on one instance of a board: calibrate, compile, train, score.

Read `running.py` first. `task.py` defines what a task must provide.
"""
