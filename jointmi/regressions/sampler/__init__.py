"""The compiled kernels of a sweep. Read `records`, `sweep` and `missing_values` first."""
