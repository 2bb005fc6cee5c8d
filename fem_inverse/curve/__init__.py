"""The observation curve: finding it, checking kappa, building phi."""
