"""Files in and out: problems, meshes, tables, rasters and results."""
