"""Groups that are imputed apart, under one driver and into one result."""
