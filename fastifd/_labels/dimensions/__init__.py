"""Tell which dimensions hold the cells, the components, the snapshots and the batch."""
