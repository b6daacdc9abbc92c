"""The monitor's tuned constants. Written by `python studies/tune_monitor.py --write`."""

TUNING = {
    "centre_memory": 8000.0,
    "spread_memory": 4000.0,
    "unit_memory": 8000.0,
    "softness": 0.05,
    "spread_rate": 0.02,
    "unit_rate": 0.0025,
    "lag_rate": 0.05,
    "near_steering": 0.04,
    "far_steering": 0.16,
    "near_memory": 1000.0,
    "far_memory": 750.0,
}
