"""The mean, the error bars and the samples of fields under a given prior."""
