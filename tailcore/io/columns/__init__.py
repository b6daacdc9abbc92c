"""What the columns of any table are for, and how their cells are read."""
