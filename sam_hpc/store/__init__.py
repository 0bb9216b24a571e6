"""The output folder: run.h5, its predecessor, and the guard against two runs. docs/format.md specifies them."""
