"""The latent normal model, and the normal model, which is the same without latents."""
