"""Statuses and fits in words: warnings about a sample, and summaries."""
