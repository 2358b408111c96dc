"""fastifd forecast and fastifd reconstruct."""
