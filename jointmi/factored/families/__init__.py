"""The families of a factor, one to a file."""
