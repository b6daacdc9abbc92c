"""Speed, as ratios against NumPy and SciPy baselines timed in the same run: `make bench`."""
