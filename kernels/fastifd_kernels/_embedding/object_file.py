"""Write the C functions to the object file that the argument names.

`fastifd export` runs this in a process of its own, because Numba settles on a CPU when it is imported.
"""

import sys
from pathlib import Path

from .._simd.objects import object_code
from .c_api import by_symbol

if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(object_code(by_symbol()))
