"""The main loops: each joins a search to SCIP and to the store."""
