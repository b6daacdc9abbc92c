"""Prints csrc/numerics/simd/log_table.h, for the AVX-512 logarithm: python -m tests.log_table"""

import mpmath
import numpy as np

START = 0x3FE6800000000000  # of the first interval, chosen to put 1 in the middle of another


def entry(index):
    """The inverse of an interval's middle, nudged until its logarithm is almost a double too."""
    middle = np.uint64(START + (2 * index + 1 << 47)).view(np.float64)
    inverse = float(1 / middle)
    while True:
        exact = -mpmath.log(inverse)
        if abs(exact - float(exact)) <= abs(exact) * 2.0**-59:
            return inverse, float(exact)
        inverse *= 1 + 1e-7


def header():
    with mpmath.workprec(150):
        inverses, logs = zip(*map(entry, range(16)), strict=True)
        nodes = [mpmath.cospi((j + 0.5) / 8) / 32 for j in range(8)]
        powers = [[r**power for power in range(2, 10)] for r in nodes]
        series = list(mpmath.lu_solve(powers, [mpmath.log1p(r) - r for r in nodes]))
    lines = ["/* Written by: python -m tests.log_table */", f"#define LOG_START {START:#x}ULL"]
    for name, values in (("inverses", inverses), ("of_middles", logs), ("series", series)):
        lines.append(f"static const double log_{name}[{len(values)}] = {{")
        lines += [f"    {float(value).hex()}," for value in values]
        lines.append("};")
    return "\n".join(lines)


if __name__ == "__main__":
    print(header())
