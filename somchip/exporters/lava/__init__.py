"""Export to Lava's stock processes, as a Python script that runs without somchip.

Read fixed_point.py first. The other modules are the text of the scripts that it writes.
"""
