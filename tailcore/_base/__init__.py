"""What every layer needs: types, checks, errors, targets, threads and the cache."""
