"""Meshes with named boundaries: building, converting, refining and searching them."""
