"""How much has warming changed the hottest day of the year at Fort Collins, Colorado?

Usage: python examples/attribution.py FOLDER

The folder holds fort_collins_tmax.csv (year, tmax_f: the annual maxima of FCwx, in R's extRemes)
and global_temperature.csv (year, anomaly_c: NASA's GISTEMP). It needs pandas.
"""

import sys
from pathlib import Path

import pandas as pd

import tailcore as tc


def main(folder: Path) -> None:
    hottest = pd.read_csv(folder / "fort_collins_tmax.csv", index_col="year")["tmax_f"]
    anomaly = pd.read_csv(folder / "global_temperature.csv", index_col="year")["anomaly_c"]
    # The mean of four years takes out most of El Niño, which is weather and not climate.
    warming = anomaly.rolling(4).mean()

    model = tc.fit_nonstationary(hottest, loc={"warming": warming})
    now, then = {"warming": warming[1999]}, {"warming": warming[1900]}
    print(model.summary())

    for year, climate in ((1900, then), (1999, now)):
        fit = model.at(**climate)
        p, (low, high) = fit.exceedance(100), fit.exceedance_interval(100)
        print(f"100 F in {year}: once in {1 / p:.1f} years ({1 / high:.1f} to {1 / low:.1f})")
    ratio = model.probability_ratio(100, now, then)
    print("100 F is {:.1f} times as likely ({:.1f} to {:.1f})".format(*ratio))
    ratio = model.probability_ratio(103, now, then)
    print("103 F is {:.1f} times as likely ({:.1f} to {:.1f})".format(*ratio))
    change = model.level_change(tc.ReturnLevel(20), now, then)
    print("the 20-year day is {:.1f} F hotter ({:.1f} to {:.1f})".format(*change))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
