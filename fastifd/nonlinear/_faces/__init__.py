"""From cells to what lies at their faces and inside them: the priors."""
