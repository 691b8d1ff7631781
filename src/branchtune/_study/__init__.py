"""What the Snakefile and its scripts call: planning a study, following it, and running a job."""
