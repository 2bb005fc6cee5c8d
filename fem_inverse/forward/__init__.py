"""The forward problem: the terms of the weak form, time stepping and tangents. It never sees a measured value.

Start at `terms` for the equation, at `system` for its sum, and at `solver.solve` for one solution.
"""
