"""Reading and writing files: users' YAML, events and tables, and the files that somchip stores.

Read `files.py` first: everything here opens and writes files through it. `catalog.py` finds boards,
specs and networks, and `stored.py` is the base of our own versioned formats.
"""
