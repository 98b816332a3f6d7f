"""Which users request which files, from which cells.

`build` turns a document into a `Demand`, from given weights (`matrices`) or from a forecast on a
log (`learning`). `binding` then maps it onto a network's sites. `synthesis` generates demand.
"""
