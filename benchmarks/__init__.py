"""Speed, as a ratio to the best peer in the same run. A module here with a `run()` is a benchmark."""
