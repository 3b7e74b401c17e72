"""A catalog's bytes: Zarr arrays and their metadata, on disk or on an object store."""
