"""What the kernels refuse, and the statuses that say so."""

MAX_PHASE = 1e13  # radians; rounding t then costs 1e-3 rad
MAX_TERMS = 5e10  # about a minute of one core
MOST_CELLS = 2**24  # for the public kernels; a block of members side by side then takes a few GiB
MOST_COMPONENTS = 2**12  # of a table from C, which keeps the size of its plan inside 64 bits
SMALLEST, LARGEST = 1e-50, 1e50  # parameters; products of three, squared, stay inside float64

# As in fastifd.h.
OK, NULL_POINTER, BAD_SIZE, BAD_PARAMETER, NOT_FINITE, TIME_TOO_LONG, NO_MEMORY, OVERLAP = range(8)
