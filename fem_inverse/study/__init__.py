"""Many reconstructions at once: simulated experiments and folders of specimens."""
