"""Many runs of a scenario: sweeps and comparisons, on local cores or on a dask cluster."""
