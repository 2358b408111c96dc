"""The maps that go in, and moving values from one grid of cells to another."""
