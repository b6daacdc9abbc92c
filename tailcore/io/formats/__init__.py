"""The formats that are known by their own marks, and the table that lists them."""
