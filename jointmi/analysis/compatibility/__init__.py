"""Does an analysis suit the imputations? The checks of congeniality, and their remedies."""
