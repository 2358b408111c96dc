"""Read one coordinate: what it stands for, and where its cells lie."""
