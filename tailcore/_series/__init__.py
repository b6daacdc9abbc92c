"""Time: dates, rates, clusters, blocks and windows."""
