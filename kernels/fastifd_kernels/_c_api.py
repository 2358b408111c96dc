"""Programs built with the C shim load `export` from here, by name."""

import contextlib

from ._embedding.c_api import export

__all__ = ["export"]

# Numba would load this later. Its BLAS starts threads, which must inherit the signal mask under which
# the shim imports this module, or they would take the host's signals.
with contextlib.suppress(ImportError):
    import scipy.linalg  # noqa: F401
