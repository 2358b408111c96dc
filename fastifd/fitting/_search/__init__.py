"""Find the least cost under any likelihood, and how well the data fix it."""
