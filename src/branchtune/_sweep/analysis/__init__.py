"""What the stored results say. Nothing here solves anything."""
