"""What an experiment needs solved, worked out once before any job starts."""
