"""What columns are called, in the common European languages.

Except for `FLAG`, the patterns match names reduced by `plain_word`: lower case, with no accents,
spaces or unit.
"""

import re

YEAR = re.compile(
    r"(water|calendar|hydro(logical)?)?(year|yr)|y|yy|yyyy|wy|jahr|jjjj|annee|an|aaaa|ano|any|anno"
    r"|jaar|ar|aar|rok|vuosi|ev|\u0433\u043e\u0434"
)
MONTH = re.compile(
    r"month|mon|mo|mth|m|mm|monat|mois|mes|mese|maand|manad|maned|miesiac|mesic|kuukausi|kk|honap"
    r"|luna|\u043c\u0435\u0441\u044f\u0446"
)
DAY = re.compile(
    r"day|dy|da|d|dd|tag|tt|jour|jj|dia|giorno|gg|dag|dzien|den|paiva|pv|nap|zi"
    r"|\u0434\u0435\u043d\u044c"
)
DAY_OF_YEAR = re.compile(r"doy|ddd|[yj]day|dayof(the)?year|dayno|julian(day)?|jd|jourjulien")
HOUR = re.compile(r"hour|hr|h|hh|stunde|std|heure|hora|ora|uur|timme|godzina|hodina|tunti")
MINUTE = re.compile(r"minut[eoa]?|minuut|min|mi|mn|mm")
SECOND = re.compile(r"second[eo]?|sekunde|segundo|sec|ss")
DATE = re.compile(
    r".*(date|datum|fecha|yyyymm|aaaamm|jjjjmm|yymmdd|yyyyddd).*|dat[ao]|dt|ymd|yearmonth|pvm"
    r"|paivamaara|\u0434\u0430\u0442\u0430"
)
CLOCK = re.compile(
    r".*(time|epoch|unix|zeit|tijd|horodat|createdat|startedat).*|ts|t|tm|hhmm|temps|tiempo|tempo"
    r"|tid|czas|aika|klo"
)
ROW_NUMBER = re.compile(
    r"rownames|index|indexlevel0|unnamed0|id|seq|timestamp|date|datum|(water)?year|yr|month|day|jahr"
)
MOMENT = re.compile(r"t|ts|time|timestamp|epoch|zeit|temps|hour|day|sec|elapsed")
PERIOD = re.compile(
    r"week|quarter|decade|period|second|minute|step|iteration|sample|run|trial|row|rank|ano|anno|annee|jaar"
)

COUNT = re.compile(
    r"counts?|freq|frequency|frequencies|occurrences|anzahl|haufigkeit|effectifs?|frequence"
    r"|frecuencia|frequenza|frequencia|aantal|antal"
)
#: Names that often mean something else, and so need the look of a histogram too.
PERHAPS_COUNT = re.compile(r"n|num|number|cnt|samples|hits|requests|observations|obs|weight")
CUMULATIVE = re.compile(r"cum(ul\w*)?(counts?|freq\w*)|countcum\w*")
SHARE = re.compile(r".*(percent|pct|share|fraction|proportion|density|cum|cdf|pdf).*|%")
LOWER = re.compile(r".*(lower|binstart|binleft|binmin).*|(left|from)(edge)?|low(bound|limit|edge)")
UPPER = re.compile(
    r".*(upper|binend|binright|binmax).*|(right|to)(edge)?|high(bound|limit|edge)|le"
)

#: A column that says which quantity each row measures.
METRIC = re.compile(r"metric(name)?|measurement|element|variable|parameter(name|code)?|unit")
#: Such a name says nothing of the quantity, which another column may then do.
ANY_VALUE = re.compile(r"(obs|data)?value|val|result|wert|valeur|valor|valore|waarde")
#: A column that says which series each row belongs to.
SERIES = re.compile(
    r"(station|site|gauge|gage|sensor|series|location|stn|sta|stations|messstelle|estacion)"
    r"(id|no|number|code|name)?|ticker|param"
)
FLAG = re.compile(
    r"(.*[\W_])?(\w?flags?|qual\w*|qc|qa|status|symbol|remarks?|cd|attributes|.*status)([\W_].*)?"
    r"|q_\w+|qn(_\d+)?",
    re.IGNORECASE,
)
