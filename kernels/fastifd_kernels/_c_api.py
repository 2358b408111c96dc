"""Programs built with the C shim load `export` from here, by name."""

from ._embedding.c_api import export

__all__ = ["export"]
