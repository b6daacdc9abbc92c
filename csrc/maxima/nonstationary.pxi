"""Maximum likelihood for a GEV whose location and log scale are linear in covariates.

Each slice is first put in standard form: the values are centred and scaled, and the covariates are
centred and made orthogonal. Raw years, any unit and any offset thus give the same problem. Newton's
method, with exact derivatives, then climbs from the Gumbel fit.

The likelihood grows without limit at a shape below -1, and as the scale shrinks to nothing at one
value. The fit is therefore the local maximum inside those edges, and some samples have none.
"""

from libc.math cimport INFINITY, NAN, exp, fabs, isfinite, isnan, log, sqrt
from libc.stdint cimport int64_t, uint32_t
from libc.stdlib cimport free, qsort
from libc.string cimport memcpy, memset

from tailcore._core.numerics cimport allocate, padded, vector_path
from tailcore._core.screens cimport Sample, has_missing_code, piled_at_top, screen
from tailcore._core.small_matrix cimport cholesky_solve, damped_cholesky, dot
from tailcore._core.statuses cimport (
    CAPPED, CONSTANT, FAILURE_BITS, INFINITE, MISSING_CODE, NO_MAXIMUM, OK, OVERFLOW, TOO_SHORT,
)


cdef extern from "maxima/nonstationary.h" nogil:
    enum:
        FIRST "TC_FIRST"
        SECOND "TC_SECOND"
        MOVES "TC_MOVES"
        TERMS "TC_TERMS"
    ctypedef struct Design "tc_design":
        Py_ssize_t stride, locs, scales, size
        double* y
        double* columns
        double* terms
    ctypedef struct tc_nonstationary:
        double (*log_likelihood)(const Design*, const double*) noexcept nogil
        double (*sum_of_products)(
            const double*, const double*, const double*, Py_ssize_t
        ) noexcept nogil
    const tc_nonstationary* nonstationary_for(int path)


cdef enum:
    MAX_SIZE = 24  # parameters
    MAX_CELLS = MAX_SIZE * MAX_SIZE


cdef struct Regression:
    # One slice in standard form: design.y is (x - centre) / spread, and design.columns holds
    # orthogonal combinations of the covariates. For a parameter j that is a slope, column j is
    # the sum over k of mix[j][k] * (covariate of k - means[k]) / units[k].
    Design design
    Py_ssize_t n
    double centre, spread
    int part[MAX_SIZE]  # 0 for a parameter of the location, 1 of the log scale, 2 for the shape
    double means[MAX_SIZE]
    double units[MAX_SIZE]
    double mix[MAX_SIZE][MAX_SIZE]


cdef const tc_nonstationary* nonstationary_kernels = nonstationary_for(vector_path())

cdef enum:
    SPARE_VALUES = 6  # a sample needs this many values more than there are parameters
    MOST_STEPS = 150
    LONGEST_INSERTION_SORT = 150  # about where qsort, with a call for each comparison, catches up

# Just inside -1, the likelihood still falls to 0 at the end point, which keeps the steps inside it.
cdef double LOWEST_REGRESSION_SHAPE = -0.99
cdef double HIGHEST_REGRESSION_SHAPE = 5.0
# With less than this share of its spread left, a column is a combination of those before it.
cdef double COLLINEAR = 1e-7

MOST_PARAMETERS = MAX_SIZE
SPARE = SPARE_VALUES


cdef double log_likelihood(Regression* sample, const double* theta) noexcept nogil:
    return nonstationary_kernels.log_likelihood(&sample.design, theta)


cdef double sum_of_products(
    const Regression* sample, const double* a, const double* b, const double* c
) noexcept nogil:
    return nonstationary_kernels.sum_of_products(a, b, c, sample.design.stride)


cdef void derivatives(const Regression* sample, double* score, double* information) noexcept nogil:
    """The gradient and minus the Hessian, where the log-likelihood was last evaluated."""
    cdef Py_ssize_t j, k, term, size = sample.design.size, stride = sample.design.stride
    cdef const double* columns = sample.design.columns
    cdef const double* terms = sample.design.terms
    for j in range(size):
        score[j] = sum_of_products(
            sample, columns, columns + j * stride, terms + (FIRST + sample.part[j]) * stride
        )
        for k in range(j + 1):
            # The second derivatives are stored as an upper triangle, by rows.
            term = SECOND + sample.part[j] + sample.part[k] + (sample.part[k] > 0)
            information[j * size + k] = information[k * size + j] = -sum_of_products(
                sample, columns + j * stride, columns + k * stride, terms + term * stride
            )


cdef void hold_last(double* matrix, Py_ssize_t size) noexcept nogil:
    """Cuts the last parameter off from the others, so that a step leaves it where it is."""
    cdef Py_ssize_t j
    for j in range(size):
        matrix[j * size + size - 1] = matrix[(size - 1) * size + j] = j == size - 1


cdef bint leaves_range(const Regression* sample, const double* theta, double change) noexcept nogil:
    """Whether the shape is at an edge of its range, and `change` would take it outside."""
    cdef Py_ssize_t last = sample.design.size - 1
    if sample.part[last] != 2:
        return False
    if change < 0:
        return theta[last] <= LOWEST_REGRESSION_SHAPE
    return theta[last] >= HIGHEST_REGRESSION_SHAPE


cdef double longest_step(const Regression* sample, const double* step) noexcept nogil:
    """The share of a step to try first. A long step in the shape could pass over the maximum."""
    cdef Py_ssize_t j
    cdef double reach = 1.0
    for j in range(sample.design.locs, sample.design.size):
        reach = max(reach, fabs(step[j]) * (4 if sample.part[j] == 2 else 1))
    return 1 / reach


cdef void take_step(
    const Regression* sample, const double* theta, double length, const double* step, double* out
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(sample.design.size):
        out[j] = theta[j] + length * step[j]
        if sample.part[j] == 2:
            out[j] = min(max(out[j], LOWEST_REGRESSION_SHAPE), HIGHEST_REGRESSION_SHAPE)


cdef double climb_regression(Regression* sample, double* theta, double tolerance) noexcept nogil:
    """Moves `theta` to a maximum, perhaps at an edge of the shape's range. Its height, or NaN."""
    cdef Py_ssize_t size = sample.design.size, last = size - 1
    cdef double score[MAX_SIZE]
    cdef double step[MAX_SIZE]
    cdef double trial[MAX_SIZE]
    cdef double information[MAX_CELLS]
    cdef double factor[MAX_CELLS]
    cdef double height = log_likelihood(sample, theta), reached, gain, length
    cdef int _, damped
    if height == -INFINITY:
        return NAN
    for _ in range(MOST_STEPS):
        derivatives(sample, score, information)
        damped = damped_cholesky(information, factor, size)
        cholesky_solve(factor, score, step, size)
        if damped >= 0 and leaves_range(sample, theta, step[last]):
            score[last] = 0.0
            hold_last(information, size)
            damped = damped_cholesky(information, factor, size)
            cholesky_solve(factor, score, step, size)
        gain = dot(score, step, size)
        if damped < 0 or not isfinite(gain):
            return NAN
        if gain < tolerance and not damped:
            return height
        length = longest_step(sample, step)
        while True:
            take_step(sample, theta, length, step, trial)
            reached = log_likelihood(sample, trial)
            # The last steps gain less than the rounding of the sum, so they are taken on trust.
            if reached >= height or (gain < 1e-6 and reached > -INFINITY):
                break
            length /= 2
            if length < 1e-12:
                return NAN
        memcpy(theta, trial, size * sizeof(double))
        height = reached
    return NAN


cdef int descending(const void* a, const void* b) noexcept nogil:
    cdef double first = (<const double*>a)[0], second = (<const double*>b)[0]
    return (first < second) - (first > second)


cdef void sort_descending(double* values, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i, place
    cdef double value
    if n > LONGEST_INSERTION_SORT:
        qsort(values, n, sizeof(double), descending)
        return
    for i in range(1, n):
        value, place = values[i], i
        while place > 0 and values[place - 1] < value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value


cdef int screen_residuals(const Regression* sample, const double* theta) noexcept nogil:
    """The quick screens, of the values as their own climates see them. Overwrites the terms.

    A value that a covariate explains is thus no outlier, and one that a trend would hide is.
    """
    cdef Py_ssize_t i, j, locs = sample.design.locs, stride = sample.design.stride
    cdef const double* columns = sample.design.columns
    cdef double* residuals = sample.design.terms
    cdef double log_scale
    cdef Sample screened
    for i in range(sample.n):
        residuals[i], log_scale = sample.design.y[i], 0.0
        for j in range(locs):
            residuals[i] -= theta[j] * columns[j * stride + i]
        for j in range(locs + 1, locs + sample.design.scales):
            log_scale += theta[j] * columns[j * stride + i]
        if log_scale:
            residuals[i] *= exp(-log_scale)
    sort_descending(residuals, sample.n)
    memset(&screened, 0, sizeof(Sample))
    screened.top, screened.depth, screened.n = residuals, sample.n, sample.n
    screen(&screened, 0, sample.n, False)
    return OK if screened.found.causes & MISSING_CODE else screened.found.causes


cdef double* sorted_values(Regression* sample) noexcept nogil:
    """The values from the largest, in the room of the terms."""
    memcpy(sample.design.terms, sample.design.y, sample.n * sizeof(double))
    sort_descending(sample.design.terms, sample.n)
    return sample.design.terms


cdef bint start_at_least_squares(Regression* sample, double* theta) noexcept nogil:
    """The Gumbel with the moments of the residuals. False if the values lie on the plane."""
    cdef Py_ssize_t i, j, stride = sample.design.stride
    cdef const double* columns = sample.design.columns
    cdef double residual, squares = 0.0, lowest = 0.0, scale
    memset(theta, 0, sample.design.size * sizeof(double))
    for j in range(1, sample.design.locs):
        theta[j] = sum_of_products(sample, columns, columns + j * stride, sample.design.y)
        theta[j] /= sample.n
    for i in range(sample.n):
        residual = sample.design.y[i]
        for j in range(1, sample.design.locs):
            residual -= theta[j] * columns[j * stride + i]
        squares += residual * residual
        lowest = min(lowest, residual)
    # The Gumbel's lower tail is so thin that one low value could make the likelihood underflow.
    scale = max(0.78 * sqrt(squares / sample.n), -lowest / 6)
    theta[0], theta[sample.design.locs] = -0.577 * scale, log(scale)
    return scale > 1e-12


cdef void start_at_quartiles(Regression* sample, double xi, double* theta) noexcept nogil:
    """A stationary GEV of this shape near the bulk of the values, and wide enough for them all."""
    cdef Py_ssize_t n = sample.n
    cdef const double* top = sorted_values(sample)
    cdef double loc = top[n * 5 // 8], scale = (top[n // 4] - top[n * 3 // 4]) / 1.57
    memset(theta, 0, sample.design.size * sizeof(double))
    theta[0] = loc
    theta[sample.design.locs] = log(
        max(scale, 1.5 * xi * (loc - top[n - 1]), 1.5 * xi * (loc - top[0]))
    )
    theta[sample.design.size - 1] = xi


cdef bint at_edge(const Regression* sample, const double* theta) noexcept nogil:
    return leaves_range(sample, theta, -1.0) or leaves_range(sample, theta, 1.0)


cdef int maximise_regression(Regression* sample, double* theta, double* height) noexcept nogil:
    """With NO_MAXIMUM, `height` is the highest that the lowest shape reaches, or else NaN."""
    cdef Py_ssize_t last = sample.design.size - 1
    cdef double reached
    cdef int attempt
    height[0] = NAN
    if not start_at_least_squares(sample, theta):
        return NO_MAXIMUM
    if sample.part[last] == 2:
        sample.design.size -= 1
        climb_regression(sample, theta, 1.0)
        sample.design.size += 1
    for attempt in range(4 if sample.part[last] == 2 else 1):
        if attempt:
            start_at_quartiles(sample, 0.55 * attempt - 0.9, theta)
        reached = climb_regression(sample, theta, 1e-16 * sample.n)
        if isnan(reached):
            continue
        if not at_edge(sample, theta):
            height[0] = reached
            return OK
        if theta[last] < 0 and not reached < height[0]:
            height[0] = reached
    return NO_MAXIMUM


cdef bint standardise(double* x, Py_ssize_t n, double* mean, double* spread) noexcept nogil:
    """Gives finite values a mean of 0 and a mean square of 1, with no overflow. False if equal."""
    cdef Py_ssize_t i
    cdef double low = x[0], high = x[0], middle, reach, total = 0.0, deviation
    for i in range(n):
        low, high = min(low, x[i]), max(high, x[i])
    middle, reach = low / 2 + high / 2, high / 2 - low / 2
    if reach == 0:
        return False
    for i in range(n):
        x[i] = (x[i] - middle) / reach
        total += x[i]
    for i in range(n):
        x[i] -= total / n
    deviation = sqrt(dot(x, x, n) / n)
    for i in range(n):
        x[i] /= deviation
    mean[0], spread[0] = middle + reach * (total / n), reach * deviation
    return True


cdef void in_data_units(const Regression* sample, const double* theta, double* out) noexcept nogil:
    """The coefficients of the covariates as they were given. The scale's are of its logarithm."""
    cdef Py_ssize_t j, k, first, locs = sample.design.locs
    for k in range(sample.design.size):
        first = 0 if k < locs else locs
        if k == first or sample.part[k] == 2:
            out[k] = theta[k]
            continue
        out[k] = 0.0
        for j in range(k, locs if k < locs else locs + sample.design.scales):
            out[k] += theta[j] * sample.mix[j][k]
        out[first] -= out[k] * (sample.means[k] / sample.units[k])
        out[k] *= (sample.spread if k < locs else 1.0) / sample.units[k]
    out[0] = sample.centre + sample.spread * out[0]
    out[locs] += log(sample.spread)


cdef class Records:
    """A batch of samples with their covariates, and the form of the model. Immutable.

    values: a row for each slice, as an upper tail, with NaN for what is left out.
    covariates: [slice, covariate, observation], finite where there is a value; or one for all.
    loc, scale: which covariates each is linear in. shaped: the GEV, and not the Gumbel.
    """

    cdef const double[:, ::1] values
    cdef const double[:, :, ::1] covariates
    cdef const int64_t[::1] sources
    cdef readonly Py_ssize_t locs, scales, size

    def __cinit__(
        self, const double[:, ::1] values not None, const double[:, :, ::1] covariates not None,
        *, loc, scale, bint shaped,
    ):
        import numpy as np

        self.values, self.covariates = values, covariates
        self.locs, self.scales = 1 + len(loc), 1 + len(scale)
        self.size = self.locs + self.scales + shaped
        if (
            self.size > MAX_SIZE
            or covariates.shape[0] not in (1, values.shape[0])
            or covariates.shape[2] != values.shape[1]
            or not set(range(covariates.shape[1])).issuperset([*loc, *scale])
        ):
            raise ValueError("the covariates do not fit these values")
        self.sources = np.array([-1, *loc, -1, *scale, -1], dtype=np.int64)

    cdef double* make_room(self, Regression* sample) except NULL:
        """Readies `sample` for any row, and returns the memory for the caller to free."""
        cdef Py_ssize_t j
        sample.design.locs, sample.design.scales = self.locs, self.scales
        sample.design.size = self.size
        for j in range(self.size):
            sample.part[j] = (j >= self.locs) + (j >= self.locs + self.scales)
        sample.design.y = allocate(padded(self.values.shape[1]) * (1 + self.size + TERMS))
        return sample.design.y

    cdef int load(self, Py_ssize_t row, Regression* sample) noexcept nogil:
        """Puts a row in standard form. Returns a status, or -1 - j if column j is redundant."""
        cdef Py_ssize_t i, j, stride, n = 0
        cdef double* y = sample.design.y
        cdef bint finite = True
        for i in range(self.values.shape[1]):
            if not isnan(self.values[row, i]):
                y[n] = self.values[row, i]
                finite &= isfinite(y[n]) != 0
                n += 1
        if not finite:
            return INFINITE
        if n < self.size + SPARE_VALUES:
            return TOO_SHORT
        if not standardise(y, n, &sample.centre, &sample.spread):
            return CONSTANT
        sample.n, stride = n, padded(n)
        sample.design.stride = stride
        sample.design.columns, sample.design.terms = y + stride, y + stride * (1 + self.size)
        for j in range(1 + self.size):
            memset(y + j * stride + n, 0, (stride - n) * sizeof(double))
        for j in range(self.size):
            if self.fill_column(row, j, sample) != OK:
                return -1 - j
        return OK

    cdef int fill_column(self, Py_ssize_t row, Py_ssize_t j, Regression* sample) noexcept nogil:
        """One step of Gram and Schmidt, against the earlier columns of the same part."""
        cdef Py_ssize_t i, k, n = 0, stride = sample.design.stride
        cdef Py_ssize_t own = row if self.covariates.shape[0] > 1 else 0
        cdef double* columns = sample.design.columns
        cdef double* column = columns + j * stride
        cdef double overlap, left
        if self.sources[j] < 0:
            for i in range(sample.n):
                column[i] = 1.0
            return OK
        for i in range(self.values.shape[1]):
            if not isnan(self.values[row, i]):
                column[n] = self.covariates[own, self.sources[j], i]
                n += 1
        if not standardise(column, n, &sample.means[j], &sample.units[j]):
            return CONSTANT
        # A spread of a few units in the last place is rounding, not information.
        if sample.units[j] < 1e-15 * fabs(sample.means[j]):
            return CONSTANT
        memset(sample.mix[j], 0, self.size * sizeof(double))
        sample.mix[j][j] = 1.0
        for k in range(1 if j < self.locs else self.locs + 1, j):
            overlap = sum_of_products(sample, columns, column, columns + k * stride) / n
            for i in range(n):
                column[i] -= overlap * columns[k * stride + i]
            for i in range(k + 1):
                sample.mix[j][i] -= overlap * sample.mix[k][i]
        left = sqrt(sum_of_products(sample, columns, column, column) / n)
        if left < COLLINEAR:
            return CONSTANT
        for i in range(n):
            column[i] /= left
        for i in range(j + 1):
            sample.mix[j][i] /= left
        return OK

    cdef int screen_values(self, Py_ssize_t row, double* scratch) noexcept nogil:
        """The doubts that only the values as recorded can show."""
        cdef Py_ssize_t i, n = 0
        for i in range(self.values.shape[1]):
            if not isnan(self.values[row, i]):
                scratch[n] = self.values[row, i]
                n += 1
        sort_descending(scratch, n)
        if has_missing_code(scratch, n):
            return MISSING_CODE
        return CAPPED if piled_at_top(scratch, n) else OK

    cdef void columns_at(
        self, const Regression* sample, const double* climate, double* out
    ) noexcept nogil:
        """What each column would hold for an observation with these covariates."""
        cdef Py_ssize_t j, k
        cdef double standard
        for j in range(self.size):
            out[j] = self.sources[j] < 0
            k = j
            while self.sources[k] >= 0:
                standard = (climate[self.sources[k]] - sample.means[k]) / sample.units[k]
                out[j] += sample.mix[j][k] * standard
                k -= 1

    def fit(
        self, Py_ssize_t start, Py_ssize_t stop, *, double[:, ::1] theta not None,
        double[:, ::1] coefficients not None, double[::1] height not None,
        uint32_t[::1] status not None, int64_t[::1] redundant not None,
    ):
        """Fits those of the rows whose status is OK, and writes to those rows of the arrays.

        `theta` is in standard form, `coefficients` in the data's units, and `height` is the
        log-likelihood. `redundant` gets the parameter whose covariate is constant or collinear.
        """
        cdef Py_ssize_t j, row
        cdef Regression sample
        cdef int found
        rows = (theta.shape[0], coefficients.shape[0], height.shape[0], status.shape[0])
        if not (
            0 <= start <= stop <= min(self.values.shape[0], redundant.shape[0], *rows)
            and theta.shape[1] == coefficients.shape[1] == self.size
        ):
            raise ValueError("the arrays do not fit these records")
        cdef double* memory = self.make_room(&sample)
        with nogil:
            for row in range(start, stop):
                if status[row] != OK:
                    continue
                found = self.load(row, &sample)
                if found < 0:
                    redundant[row], found = -1 - found, NO_MAXIMUM
                elif found == OK:
                    found = maximise_regression(&sample, &theta[row, 0], &height[row])
                    height[row] -= sample.n * log(sample.spread)
                if found == OK:
                    in_data_units(&sample, &theta[row, 0], &coefficients[row, 0])
                    found = self.screen_values(row, sample.design.terms)
                    found = found or screen_residuals(&sample, &theta[row, 0])
                    for j in range(self.size):
                        if not isfinite(coefficients[row, j]):
                            found = OVERFLOW
                if found & FAILURE_BITS:
                    for j in range(self.size):
                        theta[row, j] = coefficients[row, j] = NAN
                status[row] = found
        free(memory)
