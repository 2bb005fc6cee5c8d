"""The forward problem: the terms of the weak form, time stepping and tangents. It never sees a measured value."""
