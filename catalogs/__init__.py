"""Catalogs as tables of columns: their schema, storage, queries and file formats. Nothing here needs a compiler."""
