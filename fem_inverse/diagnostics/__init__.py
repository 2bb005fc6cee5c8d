"""Questions put to a finished fit, which change nothing in it: its band, its hypotheses, its budget, its warnings."""
