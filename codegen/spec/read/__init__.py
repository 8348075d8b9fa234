"""From a file or a dict to a checked spec. `reader.py` lists the passes, and is the place to start."""
