"""From a model and a table to the arrays of a sampler. `assembly` leads through the rest."""
