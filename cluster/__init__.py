"""Dask clusters, batch jobs, and a task runner that resumes. Nothing here knows any astrodynamics."""
