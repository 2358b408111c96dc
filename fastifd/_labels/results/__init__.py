"""Put the data's labels on a result's cells and times."""
