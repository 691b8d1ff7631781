"""The main loops: each joins a search to SCIP and to the store."""

STARTING, DONE = "solving ", "  done: "
"""These start lines of a job's log. Where the last one is `STARTING`, the job died there."""
