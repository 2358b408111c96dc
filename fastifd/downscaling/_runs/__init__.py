"""Take a batch through `downscale`: its plan, its blocks, its bounds and its warnings."""
