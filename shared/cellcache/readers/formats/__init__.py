"""One module per file format, each of which opens a file as a `RawTable`. `detect` lists them."""
