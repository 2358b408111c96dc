"""What all schemes share: their arguments, labels, and driving a batch through time."""
