"""Learn all that `downscale` needs from a batch, its guides and its examples, and keep it."""
