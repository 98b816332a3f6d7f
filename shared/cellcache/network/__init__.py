"""From sites to regions to utility tables.

`build` turns a document into a `Network`. `regions` divides its cells by their nearest sites, and
`tables` computes the utility of a download from each of those sites in each region.
"""
