"""Read and write files: problems, meshes, tables, rasters and results."""
