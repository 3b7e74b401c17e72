"""Everything that is measured on a result, each defined once."""
