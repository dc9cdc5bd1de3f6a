"""Where runs live: a zarr group on disk, or the same objects in memory. docs/results.md gives the format."""
