"""Tools for one table: counting missing values, removing more, and scoring imputations."""
