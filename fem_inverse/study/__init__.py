"""Run many reconstructions at once: Monte Carlo trials of a simulated experiment, or a folder of specimens."""
