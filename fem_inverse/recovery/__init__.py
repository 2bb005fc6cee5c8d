"""Recovery of a function and its derivatives from noisy samples."""
