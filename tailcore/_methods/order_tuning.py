"""The constants of the allowance for order. Written by `python studies/order.py tune --write`."""

ALLOWANCE = {
    "order_height": 0.53,
    "order_fade": 6.0,
    "order_spread": 3.07,
    "order_wander": 0.1,
    "order_shift": 9.76,
    "order_shift_fade": 0.3,
    "order_lower": 0.39,
    "order_lower_wander": 0.23,
    "order_predict": 0.72,
    "order_predict_spread": 2.8,
}
