"""The Python function behind each command, in a module that is named after the command.

These functions check the user's arguments, call the pipeline, and write the output files. `somchip`
exports them. Read train.py first: the others follow its pattern.
"""
