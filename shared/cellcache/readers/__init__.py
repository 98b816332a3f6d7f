"""From files to tables. A "cell" in this package is a table's cell, not a radio cell.

`read.read_table` runs three steps: `formats` opens a file as a `RawTable`, `layout` finds what its
columns mean, and `convert` parses them, with `values`, into a `Table`.
"""
