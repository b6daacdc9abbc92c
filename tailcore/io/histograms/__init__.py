"""Files that hold counts in buckets."""
