"""Export to Lava's stock processes, as a Python script that runs without somchip.

floating_point.py and fixed_point.py make the data of the two forms, and script.py writes it. Read
floating_point.py first. The modules ``*_script`` and ``*_parts`` are the text of the scripts.
"""
