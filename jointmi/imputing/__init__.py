"""The verb `impute`: the choice of a default model, the pipeline of a run, and its checks."""
