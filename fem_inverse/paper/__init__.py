"""The four fixed-point schemes of Kaltenbacher and Rundell (arXiv:2101.06696, "the paper"), and their solvers."""
