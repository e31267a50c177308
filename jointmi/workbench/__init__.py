"""Tools for one table: counting its gaps, adding gaps, and scoring their imputations."""
