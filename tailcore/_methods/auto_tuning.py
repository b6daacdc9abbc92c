"""The constants of "auto". Written by `python studies/tune_default.py --write`."""

TUNED = {
    "upper_tilt": 0.3,
    "light_slope": 10.0,
    "heavy_from": 0.55,
    "heavy_slope": 1.5,
    "centre_slope": 1.25,
    "estimate_tilt": 0.05,
    "lower_tilt": 0.45,
    "sharp_slope": 12.0,
    "predictive_tilt": 0.1,
    "support_from": 0.15,
    "support_slope": 400.0,
    "support_fade": 25.0,
}
