"""The run folder: Parquet parts, manifest and lock."""
