"""What CF's attributes say of a variable."""
