"""Files that are not catalogs: tables of text, JSON, Parquet, and lists of periodic orbits."""
