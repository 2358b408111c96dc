"""fastifd compare."""
