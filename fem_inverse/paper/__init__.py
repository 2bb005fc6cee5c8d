"""The four fixed-point schemes of Kaltenbacher and Rundell, over one iteration."""
