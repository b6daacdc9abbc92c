"""Parses the plain rows of a text table.

The row-by-row reader in tailcore.io defines what a file means. This one is only a short cut: it
stops at the first line on which the two could disagree, and leaves that line to the other.

Numbers are correctly rounded. Short ones need one exact multiplication or division (Clinger 1990).
Longer ones are multiplied by the top 64 bits of a power of ten (Lemire 2021), and the few that
then lie too near a tie to call go to Python's own parser.

The caller passes blocks of a few milliseconds' work, so the GIL is simply held. Every block ends
in a newline, which no cell parser steps over: that is what keeps the reads in bounds.
"""

from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport INFINITY, NAN, isinf
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

import numpy as np

cdef extern from *:
    int __builtin_clzll(unsigned long long) noexcept nogil
    int __builtin_ctzll(unsigned long long) noexcept nogil

ctypedef const unsigned char* Cursor

cpdef enum Role:
    IGNORE
    NUMBER
    LABEL
    STAMP  # a date or a time of day, copied as it stands
    ISO_TIME  # 2024-01-31, with or without 12:00:00.5Z; tailcore.dates reads every other form

# Which words in a column may label a summary row.
cpdef enum Suspect:
    NO_WORD
    TOTAL
    ANY_WORD

cdef enum:
    LEAST_POWER = -290  # with 19 digits at most, results stay clear of underflow and overflow
    MOST_POWER = 280
    STAMP_BYTES = 40
    DAYS_BEFORE_1970 = 719469
    SLACK = 32  # exceeds what cutting the digits and the power can take off the product

cdef double[23] EXACT_POWERS
cdef uint64_t[9] WHOLE_POWERS
cdef uint64_t[MOST_POWER - LEAST_POWER + 1] POWER_BITS
cdef int[MOST_POWER - LEAST_POWER + 1] POWER_EXPONENTS
cdef int[12] MONTH_LENGTHS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]


cdef fill_powers():
    cdef object ten = 10, one = 1, power, shift, scaled
    for power in list(range(23)):
        EXACT_POWERS[power] = float(ten**power)
    for power in list(range(9)):
        WHOLE_POWERS[power] = ten**power
    for power in list(range(LEAST_POWER, MOST_POWER + 1)):
        scaled = (one << 1100) * ten**max(power, 0) // ten**max(-power, 0)
        shift = scaled.bit_length() - 64
        POWER_BITS[power - LEAST_POWER] = scaled >> shift
        POWER_EXPONENTS[power - LEAST_POWER] = shift - 1100


fill_powers()


cdef inline bint is_digit(unsigned char c) noexcept nogil:
    return <unsigned char>(c - 48) < 10


cdef inline uint64_t high_product(uint64_t a, uint64_t b) noexcept nogil:
    cdef uint64_t mask = 0xFFFFFFFFU
    cdef uint64_t middle = (a >> 32) * (b & mask) + ((a & mask) * (b & mask) >> 32)
    cdef uint64_t other = (a & mask) * (b >> 32) + (middle & mask)
    return (a >> 32) * (b >> 32) + (middle >> 32) + (other >> 32)


cdef inline double scaled_by_ten(uint64_t digits, int64_t power) noexcept nogil:
    """Return digits * 10**power correctly rounded, or NaN if that takes more precision."""
    cdef uint64_t high, half, rest, bits
    cdef int zeros, dropped
    cdef double value
    if digits == 0:
        return 0.0
    # This is exact up to 2**53, but full-length numbers fall on either side of that at random.
    if digits < 100000000000000U and -22 <= power <= 22:
        value = <double><int64_t>digits
        return value / EXACT_POWERS[-power] if power < 0 else value * EXACT_POWERS[power]
    if not LEAST_POWER <= power <= MOST_POWER:
        return NAN
    zeros = __builtin_clzll(digits)
    high = high_product(digits << zeros, POWER_BITS[power - LEAST_POWER])
    dropped = 10 + <int>(high >> 63)
    half = <uint64_t>1 << (dropped - 1)
    rest = high & (2 * half - 1)
    if rest <= half <= rest + (SLACK if digits >= 1000000000000000000U else 2):
        return NAN
    # The mantissa's leading bit, and any carry from rounding, add themselves to the exponent.
    bits = POWER_EXPONENTS[power - LEAST_POWER] + 64 + dropped - zeros + 1074
    bits = (bits << 52) + (high >> dropped) + (rest > half)
    memcpy(&value, &bits, 8)
    return value


cdef inline Cursor take_digits(Cursor p, Cursor limit, uint64_t* digits) noexcept nogil:
    """Append digits up to eight at a time, for as long as the total must stay within 19.

    Their number is found without a branch, since it changes at random from row to row.
    """
    cdef uint64_t word, others, ones = 0x0101010101010101U
    cdef int i, count = 8
    while count == 8 and limit - p >= 8 and digits[0] < 100000000000U:
        word = 0
        for i in range(8):
            word |= <uint64_t>p[i] << 8 * i
        others = ((word + 0x46 * ones) | (word - 0x30 * ones)) & 0x80 * ones
        count = __builtin_ctzll(others) >> 3 if others else 8
        # The shift drops what follows the digits. It is in two halves, as it may be all 64 bits.
        word = (word - 0x30 * ones) << 4 * (8 - count) << 4 * (8 - count)
        # Neighbours are joined into pairs, then into fours, then into one.
        word = (10 * word + (word >> 8)) & 0x00FF00FF00FF00FFU
        word = (100 * word + (word >> 16)) & 0x0000FFFF0000FFFFU
        word = (10000 * word + (word >> 32)) & 0xFFFFFFFFU
        digits[0] = WHOLE_POWERS[count] * digits[0] + word
        p += count
    return p


cdef inline Cursor parse_number(Cursor p, Cursor limit, int mark, double* out) noexcept nogil:
    """Return the end of the number at p, or NULL. Its value is NaN if Python must round it."""
    cdef bint negative = p[0] == c'-', shrinks
    cdef uint64_t digits = 0, full = 1000000000000000000U
    cdef int64_t power = 0, exponent = 0
    cdef Cursor fraction
    p += negative or p[0] == c'+'
    if not (is_digit(p[0]) or (p[0] == mark and is_digit(p[1]))):
        return NULL
    p = take_digits(p, limit, &digits)
    while is_digit(p[0]):
        if digits < full:
            digits = 10 * digits + (p[0] - 48)
        else:
            power += 1
        p += 1
    if p[0] == mark:
        fraction = p + 1
        p = take_digits(fraction, limit, &digits)
        power -= p - fraction
        while is_digit(p[0]):
            if digits < full:
                digits = 10 * digits + (p[0] - 48)
                power -= 1
            p += 1
    if p[0] | 32 == c'e':
        shrinks = p[1] == c'-'
        p += 1 + (shrinks or p[1] == c'+')
        if not is_digit(p[0]):
            return NULL
        while is_digit(p[0]):
            exponent = 10 * exponent + (p[0] - 48)
            if exponent > 9999:
                return NULL
            p += 1
        power += -exponent if shrinks else exponent
    out[0] = -scaled_by_ten(digits, power) if negative else scaled_by_ten(digits, power)
    return p


cdef inline bint take(Cursor* p, unsigned char wanted) noexcept nogil:
    if p[0][0] != wanted:
        return False
    p[0] += 1
    return True


cdef inline bint clock_follows(Cursor p) noexcept nogil:
    return p[0] == c' ' and is_digit(p[1]) and (p[2] == c':' or (is_digit(p[2]) and p[3] == c':'))


cdef inline int two_digits(Cursor p, unsigned char before) noexcept nogil:
    """Return the two digits that follow the character `before`, or 100."""
    if p[0] == before and is_digit(p[1]) and is_digit(p[2]):
        return 10 * (p[1] - 48) + p[2] - 48
    return 100


cdef inline Cursor parse_clock(Cursor p, int64_t* out) noexcept nogil:
    """Add the time of day that follows the separator at p, and return its end or NULL."""
    cdef int hour = two_digits(p, p[0]), minute, second = 0, place = 100000
    if hour > 23:
        return NULL
    minute = two_digits(p + 3, c':')
    if minute > 59:
        return NULL
    p += 6
    if p[0] == c':':
        second = two_digits(p, c':')
        if second > 59:
            return NULL
        p += 3
        if p[0] == c'.' and is_digit(p[1]):
            p += 1
            while is_digit(p[0]):
                out[0] += place * (p[0] - 48)
                place //= 10
                p += 1
    out[0] += <int64_t>1000000 * (3600 * hour + 60 * minute + second)
    return p + (p[0] == c'Z')


cdef inline Cursor parse_iso_time(Cursor p, int64_t* out) noexcept nogil:
    """Return the end of the date at p, or NULL. The time is in microseconds since 1970."""
    cdef int year, month, day, days
    cdef bint leap
    if not ((p[0] == c'1' or p[0] == c'2') and is_digit(p[1]) and two_digits(p + 1, p[1]) < 100):
        return NULL
    year = 1000 * (p[0] - 48) + 100 * (p[1] - 48) + two_digits(p + 1, p[1])
    month = two_digits(p + 4, c'-')
    if not 1 <= month <= 12:
        return NULL
    day = two_digits(p + 7, c'-')
    leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    if not 1 <= day <= MONTH_LENGTHS[month - 1] + (leap and month == 2):
        return NULL
    # Years are counted from March, which puts the leap day last.
    year -= month <= 2
    days = 365 * year + year // 4 - year // 100 + year // 400 + (153 * ((month + 9) % 12) + 2) // 5
    out[0] = <int64_t>86400000000 * (days + day - DAYS_BEFORE_1970)
    return parse_clock(p + 10, out) if p[10] == c'T' or clock_follows(p + 10) else p + 10


cdef inline bint may_label_summary(Cursor p, Cursor end, int suspect) noexcept nogil:
    if suspect == ANY_WORD:
        return end - p >= 3 and (p[0] > c'9' or p[0] < c' ') and p[0] | 32 != c'n'
    if suspect == TOTAL:
        while end - p >= 5:
            if p[0] | 32 == c't' and p[1] | 32 == c'o' and p[2] | 32 == c't' and p[3] | 32 == c'a':
                return True
            p += 1
    return False


cdef inline bytes cell_bytes(Cursor start, Cursor end):
    return PyBytes_FromStringAndSize(<const char*>start, end - start)


cdef class Scanner:
    """Reads rows of one layout. A space as `delimiter` means any run of blanks."""

    cdef bytes roles, suspects
    cdef frozenset missing
    cdef unsigned char delimiter
    cdef int mark
    cdef Cursor limit  # the end of the block
    cdef bint[256] ends_cell
    # For each column that is read: where its cells go, the code of each label, and the last label.
    cdef char** out
    cdef list labels, latest

    def __init__(
        self, bytes roles not None, bytes suspects not None, *,
        str delimiter not None, str decimal, frozenset missing not None,
    ):
        if len(roles) != len(suspects) or not roles or max(roles) > ISO_TIME:
            raise ValueError("give a role and a suspect for each column")
        if not (delimiter.isascii() and delimiter != decimal and decimal in (None, ".", ",")):
            raise ValueError("give a delimiter and a decimal mark that differ")
        self.roles, self.suspects, self.missing = roles, suspects, missing
        self.delimiter = ord(delimiter)
        self.mark = ord(decimal) if decimal else -1
        self.ends_cell[self.delimiter] = self.ends_cell[c'\n'] = True
        self.ends_cell[c'\t'] = self.delimiter in b" \t"

    cdef inline Cursor past_blanks(self, Cursor p) noexcept nogil:
        while p[0] == c' ' or (p[0] == c'\t' and self.delimiter == c' '):
            p += 1
        return p

    cdef inline Cursor text_end(self, Cursor p, bint quoted) noexcept nogil:
        if quoted:
            while p[0] != c'"' and p[0] != c'\n':
                p += 1
        else:
            while not self.ends_cell[p[0]]:
                p += 1
        return p

    cdef int64_t code_of(self, Py_ssize_t slot, Cursor start, Cursor end) except -1:
        cdef bytes label
        cdef dict codes
        label, code = <tuple>self.latest[slot]
        if code is None or len(label) != end - start or memcmp(<char*>label, start, end - start):
            label, codes = cell_bytes(start, end), self.labels[slot]
            code = codes.setdefault(label, len(codes))
            self.latest[slot] = (label, code)
        return code

    cdef Py_ssize_t parse_line(self, Cursor line, Py_ssize_t row) except -1:
        """Parse one line and return its length, or 0 to leave it to the row-by-row reader."""
        cdef Cursor roles = self.roles, suspects = self.suspects
        cdef Cursor p = self.past_blanks(line), start, end
        cdef Py_ssize_t column, slot = 0, last = len(self.roles) - 1
        cdef bint quoted, parsed = False, gap = False
        cdef int role
        cdef double value
        if p[0] in b"#/`\n":
            return 0
        for column in range(last + 1):
            role = roles[column]
            quoted = take(&p, c'"')
            start = p
            if role == NUMBER:
                end = parse_number(p, self.limit, self.mark, &value)
                if end == NULL:
                    end = self.text_end(p, quoted)
                    if cell_bytes(start, end).lower() not in self.missing:
                        return 0
                    value, gap = NAN, True
                else:
                    if value != value:
                        value = float(cell_bytes(start, end).replace(b",", b"."))
                    if isinf(value):
                        return 0
                    parsed = True
                (<double*>self.out[slot])[row] = value
            elif role == ISO_TIME:
                end, parsed = parse_iso_time(p, <int64_t*>self.out[slot] + row), True
                if end == NULL:
                    return 0
            else:
                end = self.text_end(p, quoted)
                if self.delimiter == c' ' and not quoted and clock_follows(end):
                    if role != STAMP:
                        return 0
                    end = self.text_end(end + 1, False)
                if may_label_summary(start, end, suspects[column]):
                    return 0
                if role == LABEL:
                    (<int64_t*>self.out[slot])[row] = self.code_of(slot, start, end)
                elif role == STAMP:
                    if end - start > STAMP_BYTES:
                        return 0
                    memset(self.out[slot] + STAMP_BYTES * row, 0, STAMP_BYTES)
                    memcpy(self.out[slot] + STAMP_BYTES * row, start, end - start)
                if end > start and (column or role == STAMP):
                    parsed |= is_digit(start[0]) and is_digit((end - 1)[0])
            slot += role != IGNORE
            p = end
            if quoted and not take(&p, c'"'):
                return 0
            if self.delimiter == c' ':
                if not self.ends_cell[p[0]]:
                    return 0
                p = self.past_blanks(p)
                if column < last and p[0] == c'\n':
                    return 0
            else:
                if not quoted:
                    p = self.past_blanks(p)
                if column < last:
                    if p[0] == c'\n' or not take(&p, self.delimiter):
                        return 0
                    p = self.past_blanks(p)
        # With no number or date in it, the line may be an empty row or a footer.
        if p[0] != c'\n' or not (parsed or (gap and last == 0 and end > start)):
            return 0
        return p + 1 - line

    cdef Cursor parse_bare_numbers(self, Cursor p, Py_ssize_t* rows, Py_ssize_t most) noexcept:
        """Parse lines for as long as each is one number and nothing else. Return their end."""
        cdef double* out = <double*>self.out[0]
        cdef Py_ssize_t row = rows[0]
        cdef Cursor end, limit = self.limit
        cdef int mark = self.mark
        cdef double value
        while row < most and p < limit:
            end = parse_number(p, limit, mark, &value)
            if end == NULL or end[0] != c'\n' or value != value or isinf(value):
                break
            out[row] = value
            row, p = row + 1, end + 1
        rows[0] = row
        return p

    def scan(self, bytes data not None, Py_ssize_t start, Py_ssize_t most):
        """Read up to `most` lines from `start`. Return their number, their end and the columns.

        Each column that is read comes as an array, with the labels that its codes stand for.
        """
        cdef Cursor text = data
        cdef Py_ssize_t rows = 0, size = len(data), length, slot
        cdef unsigned char[::1] memory
        cdef bint one_number = self.roles == bytes([NUMBER])
        if not (0 <= start <= size and data.endswith(b"\n")):
            raise ValueError("the data must end in a newline, and the start lie within it")
        types = {NUMBER: "f8", LABEL: "i8", STAMP: f"S{STAMP_BYTES}", ISO_TIME: "M8[us]"}
        arrays = [np.empty(max(most, 1), types[role]) for role in self.roles if role]
        self.limit = text + size
        self.labels = [{} for _ in arrays]
        self.latest = [(b"", None)] * len(arrays)
        self.out = <char**>PyMem_Malloc(len(arrays) * sizeof(char*))
        if self.out == NULL:
            raise MemoryError
        try:
            for slot in range(len(arrays)):
                memory = arrays[slot].view(np.uint8)
                self.out[slot] = <char*>&memory[0]
            while start < size and rows < most:
                if one_number:
                    start = self.parse_bare_numbers(text + start, &rows, most) - text
                    if start == size or rows == most:
                        break
                length = self.parse_line(text + start, rows)
                if not length:
                    break
                start += length
                rows += 1
        finally:
            PyMem_Free(self.out)
        return rows, start, [(a[:rows], list(codes)) for a, codes in zip(arrays, self.labels)]


def count_lines(bytes data not None):
    """Count the newlines, several times as fast as `bytes.count`."""
    cdef Cursor text = data
    cdef Py_ssize_t size = len(data), total = 0, start, i
    cdef unsigned char count
    for start in range(0, size, 240):
        count = 0
        for i in range(start, min(start + 240, size)):
            count += text[i] == c'\n'
        total += count
    return total


cdef inline uint64_t hashed(double value) noexcept nogil:
    """Twelve bits that depend on all of the value's."""
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    return bits * 0x9E3779B97F4A7C15U >> 52


def count_codes(const double[:] values not None, const double[::1] codes not None):
    """Return how often each code occurs, and the least and greatest of the other numbers."""
    cdef int64_t[::1] counts = np.zeros(codes.shape[0], np.int64)
    cdef double value, low = INFINITY, high = -INFINITY
    cdef Py_ssize_t i, code
    cdef char[4096] may_be_code
    memset(may_be_code, 0, 4096)
    for code in range(codes.shape[0]):
        may_be_code[hashed(codes[code])] = True
    for i in range(values.shape[0]):
        value = values[i]
        for code in range(codes.shape[0] if may_be_code[hashed(value)] else 0):
            if value == codes[code]:
                counts[code] += 1
                break
        else:
            low = value if value < low else low
            high = value if value > high else high
    return counts.base, low, high
