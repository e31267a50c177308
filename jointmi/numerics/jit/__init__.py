"""All that touches numba's insides: compiling, caching, and calls by address."""
