"""Values and derivatives from noisy samples."""
