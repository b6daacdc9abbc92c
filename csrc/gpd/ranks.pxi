"""Order statistics of fractional rank: distribution-free bounds with no steps in p or the level.

Y(r) lies above the quantile at p with probability I_p(r, n - r + 1), which has a meaning for any
real r (Hutson, 1999). Its normal score comes from the formula of Peizer and Pratt (1968), which is
right to 0.01 in probability at r = 1 and to 0.001 from r = 2. Where even the largest value is too
low, the rank falls from 1 to 0 in proportion to p.
"""

from libc.math cimport M_PI, ceil, erfc, exp, fabs, floor, log, log1p, sqrt

from tailcore._core.question cimport LOWER, UPPER


cdef struct Level:
    int side
    double z  # the normal score of the probability that the truth lies below the answer
    double above  # the probability that it lies above


cdef Level level_of(int side, double level) noexcept nogil:
    if side != UPPER and side != LOWER:
        return Level(side, 0.0, 0.5)
    # Newton's method on the log of the normal tail, which is concave, from beyond the root.
    cdef double smaller = min(level, 1.0 - level), z = sqrt(-2.0 * log(2.0 * smaller)), tail
    cdef int _
    for _ in range(6):
        tail = 0.5 * erfc(z / sqrt(2.0))
        z += log(tail / smaller) * tail * sqrt(2.0 * M_PI) * exp(0.5 * z * z)
    cdef double above = 1.0 - level if side == UPPER else level
    return Level(side, z if above <= 0.5 else -z, above)


cdef inline double caution(int side) noexcept nogil:
    """A bound moves half a rank its cautious way, since smoothing costs coverage at a gap."""
    return -0.5 if side == UPPER else 0.5 if side == LOWER else 0.0


cdef inline double deviance_factor(double count, double mean) noexcept nogil:
    """A count's Poisson deviance, over the square of its distance from the mean."""
    cdef double x = (count - mean) / mean
    if fabs(x) < 1e-4:
        return (1.0 - x / 3.0 + x * x / 6.0) / mean
    return 2.0 * (count * log1p(x) - (count - mean)) / ((count - mean) * (count - mean))


cdef inline double score(double n, double p, double q, double rank) noexcept nogil:
    """The normal score of the probability that Y(rank) is above the quantile at p = 1 - q."""
    cdef double rest = n - rank + 1.0
    cdef double distance = (n + 1.0 / 3.0) * p - (rank - 1.0 / 3.0)
    distance += 0.02 * (p / rest - q / rank + (p - 0.5) / (n + 1.0))
    cdef double factor = deviance_factor(rank - 0.5, n * p) + deviance_factor(rest - 0.5, n * q)
    return distance * sqrt(factor / (1.0 + 1.0 / (6.0 * n)))


cdef struct Bracket:
    # The Illinois variant of the method of false position, for a rising function.
    double low, high, at_low, at_high
    int moved  # the end that moved last: -1, 1, or 0 at first


cdef inline double next_point(const Bracket* bracket) noexcept nogil:
    cdef double share = bracket.at_low / (bracket.at_low - bracket.at_high)
    return bracket.low + share * (bracket.high - bracket.low)


cdef inline void narrow(Bracket* bracket, double point, double height) noexcept nogil:
    if height < 0.0:
        bracket.at_high *= 0.5 if bracket.moved < 0 else 1.0
        bracket.low, bracket.at_low, bracket.moved = point, height, -1
    else:
        bracket.at_low *= 0.5 if bracket.moved > 0 else 1.0
        bracket.high, bracket.at_high, bracket.moved = point, height, 1


cdef inline double score_at_odds(double n, double log_odds, double rank) noexcept nogil:
    cdef double odds = exp(log_odds)
    return score(n, odds / (1.0 + odds), 1.0 / (1.0 + odds), rank)


cdef double probability_at(double n, double rank, double z) noexcept nogil:
    """The inverse of rank_at."""
    if rank <= 0.0:
        return 0.0
    if rank < 1.0:
        return rank * probability_at(n, 1.0, z)
    rank = min(rank, n)
    # The secant method on the log odds, against which the score is nearly straight.
    cdef double above = rank - 1.0 / 3.0, below = n - rank + 2.0 / 3.0
    cdef double run = sqrt(1.0 / above + 1.0 / below)
    cdef double at = log(above / below) + z * run, before, step
    cdef double miss = score_at_odds(n, at, rank) - z
    cdef int _
    for _ in range(60):
        step = min(max(-miss * run, -4.0), 4.0)
        at += step
        if fabs(step) < 1e-9:
            break
        before, miss = miss, score_at_odds(n, at, rank) - z
        if (miss - before) * step > 0.0:
            run = step / (miss - before)
    return 1.0 / (1.0 + exp(-at))


cdef double rank_at(double n, double p, double z) noexcept nogil:
    """The rank that is above the quantile at p with probability Phi(z); n + 1 if all are."""
    if p >= 1.0:
        return n + 1.0
    cdef double q = 1.0 - p, rank = 1.0, height
    cdef double first = probability_at(n, 1.0, z)
    if p <= first:
        return p / first
    cdef double last = min(n, n * p + (fabs(z) + 2.0) * (sqrt(n * p) + fabs(z) + 2.0))
    cdef Bracket bracket = Bracket(1.0, last, z - score(n, p, q, 1.0), z - score(n, p, q, last), 0)
    cdef int _
    if bracket.at_high < 0.0:
        return n + 1.0
    for _ in range(100):
        rank = next_point(&bracket)
        height = z - score(n, p, q, rank)
        if fabs(height) < 1e-12 or bracket.high - bracket.low < 1e-14 * rank:
            break
        narrow(&bracket, rank, height)
    return max(rank, 1.0)


cdef inline double ramp_integral(double x) noexcept nogil:
    """The integral up to x of a function that rises from 0 at 0 to 1 at 1, and stays there."""
    return 0.0 if x <= 0.0 else 0.5 * x * x if x < 1.0 else x - 0.5


cdef double smoothed(const double* top, double n, double rank, Py_ssize_t skipped) noexcept nogil:
    """The straight lines between order statistics, averaged over a rank to either side.

    That rounds their corners and bridges chance ties. The window shrinks to nothing at ranks 1 and
    n, between which `rank` lies. `top` starts after the `skipped` largest values, and is not read
    beyond rank + 2.
    """
    cdef double half = min(1.0, min(rank - 1.0, n - rank) / 2.0), share, x
    cdef Py_ssize_t i, first = <Py_ssize_t>floor(rank - half), last = <Py_ssize_t>ceil(rank + half)
    cdef double rise = 0.0
    for i in range(last - 1, first - 1, -1):
        x = i + 1.0 - rank
        if half < 1e-6:
            share = min(max(x, 0.0), 1.0)
        else:
            share = (ramp_integral(x + half) - ramp_integral(x - half)) / (2.0 * half)
        rise += share * (top[i - 1 - skipped] - top[i - skipped])
    return min(top[last - 1 - skipped] + rise, top[first - 1 - skipped])


cdef Py_ssize_t count_above(
    const double* top, Py_ssize_t depth, double value, bint inclusive
) noexcept nogil:
    cdef Py_ssize_t count = 0, middle
    while count < depth:
        middle = (count + depth) // 2
        if top[middle] > value or (inclusive and top[middle] == value):
            count = middle + 1
        else:
            depth = middle
    return count


cdef double rank_of(
    const double* top, Py_ssize_t depth, double n, double value, bint inclusive
) noexcept nogil:
    """The rank up to which `smoothed` is above the value, or equal to it if `inclusive`.

    The value is at most top[0]. Gives n + 1 if the `depth` values do not reach down to it.
    """
    cdef Py_ssize_t count = count_above(top, depth, value, inclusive)
    if count == depth:
        return n + 1.0
    cdef double low = max(count - 1.0, 1.0)
    cdef double high = min(count + 2.0, n if depth == n else depth - 1.0)
    cdef double rank, height = smoothed(top, n, high, 0) - value
    if height > 0.0 or (inclusive and height == 0.0):
        return n + 1.0
    # A value that is in the sample may lie on a flat stretch, whose edge only bisection finds.
    cdef bint flat = top[count] == value or (count > 0 and top[count - 1] == value)
    cdef Bracket bracket = Bracket(low, high, value - smoothed(top, n, low, 0), -height, 0)
    cdef int _
    for _ in range(60):
        rank = (bracket.low + bracket.high) / 2.0 if flat else next_point(&bracket)
        height = value - smoothed(top, n, rank, 0)
        if bracket.high - bracket.low < 1e-10 or (height == 0.0 and not flat):
            break
        narrow(&bracket, rank, -1.0 if inclusive and height == 0.0 else height)
    return rank


def normal_score(int side, double level):
    return level_of(side, level).z


def fractional_rank(double n, double p, double z):
    return rank_at(n, p, z)
