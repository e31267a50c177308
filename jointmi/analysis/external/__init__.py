"""Fits made by other libraries: reading their estimates, and learning what was analysed."""
