"""The public denoising calls: checks, presets, noise model, tuning and blocks."""
