"""The kinds of task: a map, a hierarchy of maps, and a user's own network.

Read `request.py` first, which turns a user's options into a task and a board.
"""
