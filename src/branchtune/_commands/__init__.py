"""What the command line and the Python functions share: the config of a request, and its run."""
