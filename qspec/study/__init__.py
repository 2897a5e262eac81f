"""The public functions. They check what users give, and join the sources of signals to the fits."""
