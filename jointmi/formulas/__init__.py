"""Reading a formula, and evaluating its outcome."""
