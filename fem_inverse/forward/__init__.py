"""The forward problem: discretisation, time stepping, probes and sensitivities."""
