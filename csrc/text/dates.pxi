"""Dates written as text, read into microseconds since 1970.

A cell is read in two steps. `scan` splits it into at most three date fields, a clock and an offset
from UTC, without deciding what the fields mean. `day_of` then gives them their meaning under one
format. Which format suits a whole column is decided in Python, from the marks left on each cell.
"""

from libc.stdint cimport INT64_MAX, INT64_MIN, int16_t, int64_t, uint8_t
from libc.string cimport memcmp, memset


cdef enum:
    WORD_BYTES = 24
    NUMBER_BYTES = 28

cpdef enum Format:
    DAY_FIRST
    MONTH_FIRST
    YEAR_FIRST
    YEAR_MONTH

cpdef enum Mark:
    WRITTEN_AS_DATE = 1  # it has the shape of a date, though it may be the 30th of February
    ONLY_DIGITS = 2
    NEEDS_FORMAT = 4  # another format would read it differently
    SHORT_YEAR = 8

# What a word means. The months are 1 to 12, and a time zone is ZONE plus its hours east of UTC.
cpdef enum Word:
    FILLER = 20
    MORNING
    AFTERNOON
    ZONE = 100

WORD_LENGTH = WORD_BYTES
NUMBER_LENGTH = NUMBER_BYTES

cdef int64_t NOT_A_TIME = INT64_MIN
cdef int64_t SECOND = 1000000
cdef int64_t LAST_SECOND = 253402300800  # the end of the year 9999


cdef struct Words:
    const uint8_t *spellings  # sorted, each padded with zeros to WORD_BYTES
    const int16_t *meanings
    Py_ssize_t count


cdef struct Cell:
    const uint8_t *at
    const uint8_t *end
    int64_t field[3]
    int digits[3]  # 0 for a month's name
    int count
    int named  # which field is a month's name, or -1
    uint8_t separator  # the one after the first field
    bint has_clock, impossible
    int64_t hour, rest  # `rest` is the microseconds after the hour
    int64_t offset  # in minutes


cdef inline bint is_date_digit(uint8_t c) noexcept nogil:
    return c'0' <= c <= c'9'


cdef inline bint is_letter(uint8_t c) noexcept nogil:
    return c'a' <= (c | 32) <= c'z' or c >= 128


cdef inline uint8_t peek(const Cell *cell, Py_ssize_t ahead) noexcept nogil:
    return cell.at[ahead] if ahead < cell.end - cell.at else 0


cdef inline void open_cell(Cell *cell, const uint8_t *start, const uint8_t *end) noexcept nogil:
    while start < end and start[0] <= c' ':
        start += 1
    while start < end and (end - 1)[0] <= c' ':
        end -= 1
    memset(cell, 0, sizeof(Cell))
    cell.at, cell.end, cell.named = start, end, -1


cdef inline int take_number(Cell *cell, int64_t *value) noexcept nogil:
    """Return how many digits there were, up to 18, which is as many as cannot overflow."""
    cdef int digits = 0
    cdef int64_t total = 0
    while digits < 18 and is_date_digit(peek(cell, 0)):
        total = 10 * total + (cell.at[0] - c'0')
        cell.at += 1
        digits += 1
    value[0] = total
    return digits


cdef inline int64_t take_millionths(Cell *cell) noexcept nogil:
    """The decimals that follow, if any."""
    cdef int64_t total = 0, place = SECOND
    if peek(cell, 0) in b".," and is_date_digit(peek(cell, 1)):
        cell.at += 1
        while is_date_digit(peek(cell, 0)):
            place //= 10
            total += place * (cell.at[0] - c'0')
            cell.at += 1
    return total


cdef int take_word(Cell *cell, const Words *words) noexcept nogil:
    """Return the meaning of the next word, or 0 if it has none."""
    cdef uint8_t word[WORD_BYTES]
    cdef Py_ssize_t length = 0, low = 0, high = words.count, middle
    cdef int order
    memset(word, 0, WORD_BYTES)
    while is_letter(peek(cell, 0)):
        if length == WORD_BYTES:
            return 0
        word[length] = cell.at[0] if cell.at[0] >= 128 else cell.at[0] | 32
        length += 1
        cell.at += 1
    while low < high:
        middle = (low + high) // 2
        order = memcmp(word, words.spellings + middle * WORD_BYTES, WORD_BYTES)
        if order == 0:
            return words.meanings[middle]
        if order < 0:
            high = middle
        else:
            low = middle + 1
    return 0


cdef bint take_clock(Cell *cell, int64_t number, int digits) noexcept nogil:
    """Read a time of day, whose first number has been taken: 13, 13:30[:00] or 1330[00]."""
    cdef int64_t minute = 0, second = 0
    cdef bint has_seconds = digits == 6
    if digits == 6:
        second, number = number % 100, number // 100
    if digits == 4 or digits == 6:
        minute, number = number % 100, number // 100
    elif digits > 2:
        return False
    elif peek(cell, 0) == c':':
        cell.at += 1
        if take_number(cell, &minute) != 2:
            return False
        if peek(cell, 0) == c':':
            cell.at += 1
            has_seconds = True
            if take_number(cell, &second) != 2:
                return False
    cell.has_clock, cell.hour = True, number
    cell.rest = (60 * minute + second) * SECOND + (take_millionths(cell) if has_seconds else 0)
    # 24:00 is the end of a day, and second 60 is a leap second.
    cell.impossible |= minute > 59 or second > 60 or number + (cell.rest > 0) > 24
    return True


cdef bint take_offset(Cell *cell) noexcept nogil:
    """Read +01, +0130 or +01:30."""
    cdef int64_t hours, minutes = 0, sign = -1 if cell.at[0] == c'-' else 1
    cell.at += 1
    cdef int digits = take_number(cell, &hours)
    if digits == 4:
        minutes, hours = hours % 100, hours // 100
    elif digits != 1 and digits != 2:
        return False
    elif peek(cell, 0) == c':':
        cell.at += 1
        if take_number(cell, &minutes) != 2:
            return False
    cell.offset = sign * (60 * hours + minutes)
    cell.impossible |= hours > 14 or minutes > 59
    return True


cdef inline bint add_field(Cell *cell, int64_t value, int digits, uint8_t before) noexcept nogil:
    if cell.count == 3:
        return False
    if cell.count == 1:
        cell.separator = before
    cell.field[cell.count] = value
    cell.digits[cell.count] = digits
    cell.count += 1
    return True


cdef inline bint starts_clock(const Cell *cell, int digits, uint8_t before) noexcept nogil:
    """Whether the number just taken, which came after `before`, is an hour."""
    if cell.has_clock or cell.count == 0:
        return False
    if before == c'T' or (peek(cell, 0) == c':' and (cell.count == 3 or before == c' ')
                          and digits <= 2):
        return True
    if cell.count == 1:
        return cell.digits[0] == 8 and before in b" _-" and digits >= 4
    # A bare hour needs "am" or "pm", or any number beside a date would pass for one.
    return cell.count == 3 and (peek(cell, peek(cell, 0) == c' ') | 32) in b"ap"


cdef bint scan(Cell *cell, const Words *words) noexcept nogil:
    """Split a cell into its fields. False if it holds anything that no date does."""
    cdef uint8_t c, before = 0
    cdef int digits, meaning
    cdef int64_t number
    while cell.at < cell.end:
        c = cell.at[0]
        if is_date_digit(c):
            digits = take_number(cell, &number)
            if starts_clock(cell, digits, before):
                if not take_clock(cell, number, digits):
                    return False
            elif cell.count == 0 and digits == 10 and peek(cell, 0) == c':':  # 1990010112:30
                add_field(cell, number // 100, 8, 0)
                if not take_clock(cell, number % 100, 2):
                    return False
            elif cell.has_clock and (digits != 4 or cell.named < 0):  # only a year may follow
                return False
            elif cell.count == 2 and cell.named < 0 and before != cell.separator:
                return False
            elif not add_field(cell, number, digits, before):
                return False
            before = 0
        elif cell.has_clock and c in b"+-":
            if not take_offset(cell):
                return False
        elif cell.count and c in b"TtQM" and is_date_digit(peek(cell, 1)):
            before = c & ~32
            cell.at += 1
        elif cell.has_clock and (c | 32) in b"ap" and peek(cell, 1) == c'.':  # a.m., p.m.
            if (peek(cell, 2) | 32) != c'm':
                return False
            cell.at, before = cell.at + 3, 0
            cell.hour = cell.hour % 12 + 12 * ((c | 32) == c'p')
        elif is_letter(c):
            meaning = take_word(cell, words)
            if meaning == 0:
                return False
            if meaning <= 12:
                if cell.named >= 0 or cell.has_clock or not add_field(cell, meaning, 0, before):
                    return False
                cell.named = cell.count - 1
            elif meaning != FILLER and not cell.has_clock:
                return False
            elif meaning == MORNING or meaning == AFTERNOON:
                cell.hour = cell.hour % 12 + 12 * (meaning == AFTERNOON)
            elif meaning != FILLER:
                cell.offset = 60 * (meaning - ZONE)
            before = 0
        elif c in b" ," or (cell.count and c in b"-/.:_"):
            if c == c' ' or c == c',':
                before = before if before == c'.' else c' '
            elif before or (cell.at + 1 == cell.end and is_date_digit((cell.at - 1)[0])):
                return False
            else:
                before = c
            cell.at += 1
        else:
            return False
    return cell.count > 0


cdef inline bint is_leap(int64_t year) noexcept nogil:
    return year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)


cdef inline int64_t day_number(int64_t year, int64_t month, int64_t day) noexcept nogil:
    """Days since 1970, or NOT_A_TIME if there is no such date."""
    cdef int64_t length = 28 + is_leap(year) if month == 2 else 30 + ((month + (month > 7)) & 1)
    if not (1 <= year <= 9999 and 1 <= month <= 12 and 1 <= day <= length):
        return NOT_A_TIME
    # In years that begin in March the leap day comes last, and five months always have 153 days.
    year -= month <= 2
    month = (month + 9) % 12
    day += (153 * month + 2) // 5
    return 365 * year + year // 4 - year // 100 + year // 400 + day - 719469


cdef inline int64_t nth_day(int64_t year, int64_t day) noexcept nogil:
    if not (1 <= year <= 9999 and 1 <= day <= 365 + is_leap(year)):
        return NOT_A_TIME
    return day_number(year, 1, 1) + day - 1


cdef inline int64_t widened(int64_t year, int first_year, uint8_t *mark) noexcept nogil:
    """The first year from `first_year` on that ends in these two digits."""
    mark[0] |= SHORT_YEAR
    return first_year + (year + 100 - first_year % 100) % 100


cdef inline int64_t ordered(int64_t a, int64_t b, int64_t year, int format) noexcept nogil:
    if format == DAY_FIRST:
        return day_number(year, b, a)
    return day_number(year, a, b) if format == MONTH_FIRST else NOT_A_TIME


cdef inline int64_t short_date(
    int64_t a, int64_t b, int64_t c, int format, int first_year, uint8_t *mark
) noexcept nogil:
    if format == YEAR_FIRST:
        return day_number(widened(a, first_year, mark), b, c)
    return ordered(a, b, widened(c, first_year, mark), format)


cdef int64_t compact_day(Cell *cell, int format, int first_year, uint8_t *mark) noexcept nogil:
    """One run of digits. Its year must be plausible, since most numbers are no date."""
    cdef int64_t number = cell.field[0], clock, scale = 1
    cdef int digits = cell.digits[0]
    if digits == 4:
        return day_number(number, 1, 1) if 1000 <= number < 3000 else NOT_A_TIME
    if digits == 6:
        mark[0] |= NEEDS_FORMAT
        if format != YEAR_MONTH:
            return short_date(
                number // 10000, number // 100 % 100, number % 100, format, first_year, mark
            )
        return day_number(number // 100, number % 100, 1) if 1500 <= number // 100 < 2500 \
            else NOT_A_TIME
    if digits == 10 or digits == 12 or digits == 14:
        for _ in range(digits - 8):
            scale *= 10
        clock, number = number % scale, number // scale
        take_clock(cell, clock, digits - 8)
        if number < 17800000:  # ten digits that begin so low are seconds since 1970
            return NOT_A_TIME
    elif digits != 7 and digits != 8:
        return NOT_A_TIME
    if digits >= 8 and 1000 <= number // 10000 < 3000 and number // 100 % 100 <= 12:
        return day_number(number // 10000, number // 100 % 100, number % 100)
    if digits > 8:
        return NOT_A_TIME
    mark[0] |= NEEDS_FORMAT
    if digits == 7 and format == YEAR_FIRST and 1500 <= number // 1000 < 2500:
        return nth_day(number // 1000, number % 1000)
    if not 1500 <= number % 10000 < 2500:
        return NOT_A_TIME
    return ordered(number // 1000000, number // 10000 % 100, number % 10000, format)


cdef int64_t named_day(const Cell *cell, int format, int first_year, uint8_t *mark) noexcept nogil:
    """A date in which the month has a name."""
    cdef int first = 1 if cell.named == 0 else 0, last = cell.count - 1
    cdef int64_t year, day = 1
    if cell.count == 2:
        last = first
        # "Jan-98" is a month, but "Jan 15" and "15-Jan" are days without a year.
        if cell.digits[last] == 2 and cell.field[last] <= 31 and (
            cell.named == 1 or cell.separator == c' '
        ):
            return NOT_A_TIME
    elif cell.count == 1 or cell.named == 2:
        return NOT_A_TIME
    else:
        if cell.named == 1 and cell.digits[last] <= 2 and (
            format == YEAR_FIRST or cell.field[first] > 31
        ):
            first, last = last, first
        if cell.digits[first] > 2:
            return NOT_A_TIME
        day = cell.field[first]
    if cell.digits[last] != 2 and cell.digits[last] != 4:
        return NOT_A_TIME
    mark[0] |= WRITTEN_AS_DATE
    year = cell.field[last]
    if cell.digits[last] == 2:
        year = widened(year, first_year, mark)
    return day_number(year, cell.field[cell.named], day)


cdef int64_t month_or_nth_day(const Cell *cell, uint8_t *mark) noexcept nogil:
    """Two numbers: 1990-01, 01/1990, 1990M01, 1990Q1 or 1990-032."""
    cdef int64_t a = cell.field[0], b = cell.field[1]
    if cell.digits[0] == 4 and cell.separator == c'Q' and cell.digits[1] == 1:
        mark[0] |= WRITTEN_AS_DATE
        return day_number(a, 3 * b - 2, 1)
    if cell.separator not in b"-/M":
        return NOT_A_TIME
    if cell.digits[0] == 4 and (cell.digits[1] == 2 or cell.digits[1] == 3):
        mark[0] |= WRITTEN_AS_DATE
        return day_number(a, b, 1) if cell.digits[1] == 2 else nth_day(a, b)
    if cell.digits[0] <= 2 and cell.digits[1] == 4 and a <= 12 and 1500 <= b < 2500:
        mark[0] |= WRITTEN_AS_DATE
        return day_number(b, a, 1)
    return NOT_A_TIME


cdef int64_t day_of(Cell *cell, int format, int first_year, uint8_t *mark) noexcept nogil:
    cdef int64_t a = cell.field[0], b = cell.field[1], c = cell.field[2]
    if cell.named >= 0:
        return named_day(cell, format, first_year, mark)
    if cell.count == 1:
        if cell.has_clock and cell.digits[0] != 8:
            return NOT_A_TIME
        if cell.has_clock:
            mark[0] |= WRITTEN_AS_DATE
        return compact_day(cell, format, first_year, mark)
    if cell.count == 2:
        return month_or_nth_day(cell, mark)
    if cell.separator not in b"-/." or cell.digits[1] > 2:
        return NOT_A_TIME
    if cell.digits[0] == 4 and cell.digits[2] <= 2:
        mark[0] |= WRITTEN_AS_DATE
        return day_number(a, b, c)
    if cell.digits[0] > 2 or (cell.digits[2] != 2 and cell.digits[2] != 4):
        return NOT_A_TIME
    # Those who write dates with full stops put the day first.
    mark[0] |= WRITTEN_AS_DATE | (0 if cell.separator == c'.' else NEEDS_FORMAT)
    if cell.digits[2] == 2:
        return short_date(a, b, c, format, first_year, mark)
    return ordered(a, b, c, format)


def read_dates(
    const uint8_t[::1] text,
    const int64_t[::1] starts,
    const int64_t[::1] stops,
    *,
    const uint8_t[:, ::1] spellings,
    const int16_t[::1] meanings,
    int format,
    int first_year,
    bint utc,
    int64_t[::1] times,
    uint8_t[::1] marks,
):
    """Cell i is text[starts[i]:stops[i]]. `text` is not empty."""
    cdef Words words = Words(&spellings[0, 0], &meanings[0], meanings.shape[0])
    cdef Cell cell
    cdef Py_ssize_t i
    cdef int64_t day
    cdef const uint8_t *first
    with nogil:
        for i in range(starts.shape[0]):
            open_cell(&cell, &text[0] + starts[i], &text[0] + stops[i])
            first = cell.at
            times[i], marks[i] = NOT_A_TIME, 0
            if not scan(&cell, &words):
                continue
            if cell.count == 1 and not cell.has_clock and cell.named < 0:
                if cell.digits[0] != cell.end - first:
                    continue
                marks[i] = ONLY_DIGITS
            day = day_of(&cell, format, first_year, &marks[i])
            if day != NOT_A_TIME and not cell.impossible:
                times[i] = ((24 * day + cell.hour) * 60 - utc * cell.offset) * 60 * SECOND
                times[i] += cell.rest


def read_epochs(
    const uint8_t[::1] text,
    const int64_t[::1] starts,
    const int64_t[::1] stops,
    *,
    int64_t per_second,
    int64_t[::1] times,
):
    """As `read_dates`, for counts of ticks since 1970. A second has `per_second` ticks."""
    cdef Cell cell
    cdef Py_ssize_t i
    cdef int64_t ticks, millionths, sign
    with nogil:
        for i in range(starts.shape[0]):
            open_cell(&cell, &text[0] + starts[i], &text[0] + stops[i])
            times[i] = NOT_A_TIME
            sign = -1 if peek(&cell, 0) == c'-' else 1
            cell.at += sign < 0
            if take_number(&cell, &ticks) == 0:
                continue
            # Nanoseconds have 19 digits.
            if is_date_digit(peek(&cell, 0)) and ticks < INT64_MAX // 10:
                ticks = 10 * ticks + (cell.at[0] - c'0')
                cell.at += 1
            millionths = take_millionths(&cell)
            if cell.at == cell.end and ticks // per_second < LAST_SECOND:
                millionths += ticks % per_second * SECOND
                times[i] = sign * (ticks // per_second * SECOND + millionths // per_second)


def write_numbers(
    const int64_t[::1] wholes,
    const int64_t[::1] millionths,
    const uint8_t[::1] negative,
    uint8_t[:, ::1] cells,
):
    """Write numbers as text, each at the end of a blank row of NUMBER_LENGTH bytes.

    `wholes` and `millionths` hold magnitudes. A negative entry in `wholes` leaves its row blank.
    """
    cdef Py_ssize_t i, at
    cdef int64_t rest
    with nogil:
        for i in range(wholes.shape[0]):
            if wholes[i] < 0:
                continue
            at, rest = NUMBER_BYTES - 1, millionths[i]
            if rest > 0:
                for _ in range(6):
                    cells[i, at] = c'0' + rest % 10
                    at, rest = at - 1, rest // 10
                cells[i, at] = c'.'
                at -= 1
            rest = wholes[i]
            while True:
                cells[i, at] = c'0' + rest % 10
                at, rest = at - 1, rest // 10
                if rest == 0:
                    break
            if negative[i]:
                cells[i, at] = c'-'
