"""Preparation of measurements: the screen for spikes, the bins of dense data, and the smoothing of measured inputs."""
