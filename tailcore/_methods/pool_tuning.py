"""For learning a prior. Written by `python studies/pooled.py --tune`."""

POOLING = {
    "pool_spread": 0.08,
    "pool_drift": 0.5,
    "pool_heavy_from": 0.25,
    "pool_heavy_slope": 5.0,
}
