"""What all methods of reconstruction share: a prepared problem, a first guess of a, and the record of iterates."""
