"""Sizes of common units in atomic units (CODATA 2018). Everything inside the program is in atomic units."""

CM1_PER_HARTREE = 219474.6313632
CM1 = 1 / CM1_PER_HARTREE
EV = 1 / 27.211386245988
ANGSTROM = 1 / 0.529177210903
DALTON = 1822.888486209
FEMTOSECOND = 1 / 0.024188843265857
