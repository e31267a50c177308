"""The most memory that reading or writing one file may need."""

MAX_BYTES = 8e9
