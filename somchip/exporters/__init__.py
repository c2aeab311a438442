"""Export of trained maps and networks to other tools: NIR, Lava's stock processes, and pyNCS.

Read exportable.py first. It runs the chip on test inputs (probes.py), builds the export, and
measures how well the two agree (agreement.py).
"""
