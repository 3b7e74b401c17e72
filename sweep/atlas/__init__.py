"""Work on a finished catalog: open, look up, verify, export, merge."""
