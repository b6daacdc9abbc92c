"""Reading records from files."""
