"""The factor model, which `LatentNormal` and `Normal` are when they are given `factors`."""
