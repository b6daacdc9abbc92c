SHAPE_RANGE: tuple[float, float]
