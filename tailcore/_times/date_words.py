"""The words that dates are written with: months in fourteen languages, zones and fillers."""

import unicodedata
from functools import cache

import numpy as np
from numpy.typing import NDArray

from tailcore._core.text import WORD_LENGTH, Word

# Twelve words each. Polish, Czech and Finnish inflect a month within a date, so they have two rows.
_MONTHS = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "gener febrer març abril maig juny juliol agost setembre octubre novembre desembre",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "januari februari mars april maj juni juli augusti september oktober november december",
    "januar februar marts april maj juni juli august september oktober november december",
    "januar februar mars april mai juni juli august september oktober november desember",
    "styczeń luty marzec kwiecień maj czerwiec lipiec sierpień wrzesień październik listopad "
    "grudzień",
    "stycznia lutego marca kwietnia maja czerwca lipca sierpnia września października listopada "
    "grudnia",
    "leden únor březen duben květen červen červenec srpen září říjen listopad prosinec",
    "ledna února března dubna května června července srpna září října listopadu prosince",
    "tammikuu helmikuu maaliskuu huhtikuu toukokuu kesäkuu heinäkuu elokuu syyskuu lokakuu "
    "marraskuu joulukuu",
    "tammikuuta helmikuuta maaliskuuta huhtikuuta toukokuuta kesäkuuta heinäkuuta elokuuta "
    "syyskuuta lokakuuta marraskuuta joulukuuta",
)
# Short forms that are no start of a name above, or the start of two.
_SHORT_MONTHS = {"jän": 1, "jänner": 1, "mar": 3, "mrz": 3, "mrt": 3, "maerz": 3, "cze": 6}
_FILLERS = (
    "mon tue tues wed thu thur thurs fri sat sun monday tuesday wednesday thursday friday saturday "
    "sunday st nd rd th of at er de del um uhr"
)
# Hours east of UTC. The American zones are those of the standard for e-mail, RFC 2822.
_ZONES = {
    -8: "pst",
    -7: "mst pdt",
    -6: "cst mdt",
    -5: "est cdt",
    -4: "edt",
    0: "z ut utc gmt wet",
    1: "cet mez west bst",
    2: "cest mesz eet",
    3: "eest",
}


def _without_accents(word: str) -> str:
    return unicodedata.normalize("NFD", word).encode("ascii", "ignore").decode()


@cache
def month_numbers() -> dict[str, int]:
    """Each name in lower case, and each start of three to five letters that fits one month only."""
    names = {
        spelling: number
        for language in _MONTHS
        for number, name in enumerate(language.split(), 1)
        for spelling in (name, _without_accents(name))
    }
    starts: dict[str, set[int]] = {}
    for name, number in names.items():
        for length in (3, 4, 5):
            starts.setdefault(name[:length], set()).add(number)
    unique = {start: min(numbers) for start, numbers in starts.items() if len(numbers) == 1}
    return unique | _SHORT_MONTHS | names


@cache
def word_table() -> tuple[NDArray[np.uint8], NDArray[np.int16]]:
    """Sorted spellings and their meanings, for the compiled reader."""
    meanings = month_numbers() | dict.fromkeys(_FILLERS.split(), Word.FILLER)
    meanings |= {"am": Word.MORNING, "pm": Word.AFTERNOON}
    meanings |= {name: Word.ZONE + east for east, names in _ZONES.items() for name in names.split()}
    # The reader lowers ASCII letters only, so capitals with accents need entries of their own.
    table = {
        form.encode().lower(): meaning
        for word, meaning in meanings.items()
        for form in (word, word.upper(), word.capitalize())
    }
    spellings = sorted(table)
    padded = np.array(spellings, dtype=f"S{WORD_LENGTH}").view(np.uint8).reshape(-1, WORD_LENGTH)
    return padded, np.array([table[spelling] for spelling in spellings], dtype=np.int16)
