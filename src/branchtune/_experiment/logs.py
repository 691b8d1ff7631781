"""The marks in a job's log."""

STARTING, DONE = "solving ", "  done: "
"""These start lines of a job's log. Where the last one is `STARTING`, the job died there."""
