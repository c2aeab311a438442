"""Reading users' tables, however they were saved, as features and labels.

Read `loading.py` first. A format's reader returns a `Sheet` of raw columns, and `columns.py` turns
that into a `Table`.
"""
