"""Synthetic gravimeter surveys, written as meters and people write them."""

from dataclasses import dataclass, replace

import numpy as np

START = np.datetime64("2024-05-21T06:00:00")
MINUTE = np.timedelta64(60, "s")


def newton_tide(time, longitude, latitude):
    """The correction (mGal) as the difference of Newton's pull at the station and the centre.

    The Sun and Moon are placed by short almanac series. Nothing is shared with Longman's method.
    """
    days = (time - np.datetime64("2000-01-01T12:00")) / np.timedelta64(1, "D")

    def angle(at_epoch, per_day):
        return np.radians(at_epoch + per_day * days)

    moon, sun = angle(134.963, 13.06499295), angle(357.529, 0.98560028)
    elongation, node = angle(297.850, 12.19074912), angle(93.272, 13.22935024)
    terms = [moon, 2 * elongation - moon, 2 * elongation, 2 * moon, sun, 2 * node]
    along = angle(218.316, 13.17639648)
    along += np.radians([6.289, 1.274, 0.658, 0.214, -0.186, -0.114]) @ np.sin(terms)
    across = np.sin([node, moon + node, moon - node, 2 * elongation - node])
    across = np.radians([5.128, 0.281, 0.278, 0.173]) @ across
    distance = 385_001e3 - np.array([20_905e3, 3699e3, 2956e3, 570e3]) @ np.cos(terms[:4])
    solar = angle(280.460, 0.98564736) + np.radians(1.915) * np.sin(sun)
    bodies = [
        (4.9028e12, along, across, distance),
        (1.32712e20, solar, 0 * days, 1.495979e11 * (1 - 0.01671 * np.cos(sun))),
    ]

    def unit(east, north):
        east, north = np.broadcast_arrays(east, north)
        return np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])

    up = unit(angle(280.46062, 360.98564737) + np.radians(longitude), np.radians(latitude))
    cosine, sine = np.cos(np.radians(23.437)), np.sin(np.radians(23.437))
    pull = 0
    for mass, east, north, far in bodies:
        body = far * (
            np.array([[1, 0, 0], [0, cosine, -sine], [0, sine, cosine]]) @ unit(east, north)
        )
        near = body - 6_371_000 * up
        pull += mass * ((near / np.linalg.norm(near, axis=0) ** 3 - body / far**3) * up).sum(axis=0)
    return 1.16e5 * pull


@dataclass
class Survey:
    """A row per reading. `raw` has no tide correction, and `truth` is relative to the base."""

    station: np.ndarray
    time: np.ndarray
    raw: np.ndarray
    tide: np.ndarray
    drift: np.ndarray
    occupation: np.ndarray
    truth: dict
    places: dict

    def plus(self, amount, where):
        return replace(self, raw=self.raw + amount * where)

    def only(self, where):
        columns = {key: x[where] for key, x in vars(self).items() if isinstance(x, np.ndarray)}
        return replace(self, **columns)

    def rows(self, zone=0):
        """Station, local time, raw reading, tide, longitude, latitude and height."""
        times = (self.time + round(60 * zone) * MINUTE).tolist()
        columns = zip(self.station.tolist(), times, self.raw, self.tide)
        return [(*row, *self.places.get(row[0], (15.0, 47.0, 500.0))) for row in columns]

    def misses(self, names, gravity):
        return np.array(gravity, float) - [self.truth[name] for name in names]


def route(day, loops=4, stations=5):
    """From the base, 1, through loops of new stations, each of which repeats one of the last's."""
    visits = [1]
    for loop in range(loops):
        first = 2 + (day * loops + loop) * stations
        visits += [*range(first, first + stations), *[first - 3] * (first > 2), 1]
    return visits


def survey(seed=0, routes=None, noise=0.005, drift=None, readings=3, minutes=18, place=(15, 47)):
    """`noise` is that of a set-up. `drift` takes a generator and the hours of a day's readings."""
    random = np.random.default_rng(seed)
    routes = routes or [route(0), route(1)]
    drift = drift or (lambda random, hours: random.normal(0.02, 0.02) * hours)
    names = list(dict.fromkeys(str(each) for visits in routes for each in visits))
    truth = dict(zip(names, np.r_[0, random.normal(0, 8, len(names) - 1)]))
    spots = random.uniform([-0.05, -0.05, 400], [0.05, 0.05, 600], (len(names), 3))
    places = dict(zip(names, (spots + np.array([*place, 0])).round(6).tolist()))
    station = np.repeat([str(each) for visits in routes for each in visits], readings)
    elapsed = [np.add.outer(minutes * np.arange(len(x)), range(readings)).ravel() for x in routes]
    time = START + MINUTE * np.concatenate([1440 * day + x for day, x in enumerate(elapsed)])
    drifts = np.concatenate([drift(random, each / 60) for each in elapsed])
    level = np.concatenate([np.full(x.size, 4000 + random.normal(0, 0.3)) for x in elapsed])
    occupation = np.arange(station.size) // readings
    errors = random.normal(0, noise, station.size)[occupation] + random.normal(
        0, noise / 3, station.size
    )
    tide = newton_tide(time, *np.transpose([places[name][:2] for name in station]))
    raw = np.array([truth[name] for name in station]) + level + drifts + errors - tide
    return Survey(station, time, raw, tide, drifts, occupation, truth, places)


def write_table(path, survey, zone=0, when="%Y-%m-%dT%H:%M:%SZ", placed=True):
    lines = ["station,time,reading" + ",longitude,latitude,height" * placed]
    for name, time, raw, _, *place in survey.rows(zone):
        lines.append(",".join([name, f"{time:{when}}", f"{raw:.4f}", *map(str, place * placed)]))
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def cg5_text(survey, layout="line", zone=0, gmt_diff=None, tide=True, serial=40001, place=(15, 47)):
    """`layout` is "line", "degrees" or "notes". A station such as 3/12 is number 12 of line 3."""
    east, north = place
    header = [
        "",
        "/\tCG-5 SURVEY",
        "/\tSurvey name:   \ttrial",
        f"/\tInstrument S/N:\t{serial}",
        "/\tDate:          \t2024/ 5/21",
        "/\tTime:          \t05:41:14",
        f"/\tLONG:        \t{abs(east):.7f} {'EW'[east < 0]}",
        f"/\tLAT:         \t{abs(north):.7f} {'NS'[north < 0]}",
        f"/\tGMT DIFF.:   \t{-zone if gmt_diff is None else gmt_diff:.1f} ",
        "/\tDrift:\t\t0.412",
        f"/\tTide Correction:    {'YES' if tide else ' NO'}",
    ]
    titles = "-----ALT.------GRAV.---SD.--TILTX--TILTY-TEMP---TIDE---DUR-REJ-----TIME----"
    titles += "DEC.TIME+DATE--TERRAIN---DATE"
    first = {
        "line": "Line\t   1.000N\n/------LINE-----STATION",
        "degrees": "/-------LAT--------LONG",
    }
    lines, last = [*header, first[layout] + titles if layout in first else ""], None
    for name, time, raw, own, x, y, z in survey.rows(zone):
        if layout == "notes" and name != last:
            lines += ["/\tNote:   \t961", f"/\tNote:   \tK-{name} 46.5"]
        last = name
        a, b = map(float, ["1", *name.split("/")][-2:]) if layout == "line" else (y, x)
        lines.append(
            f"{a:10.7f} {b:11.7f} {z:9.4f} {raw + tide * round(own, 3):10.3f} 0.012    0.4   -1.2 "
            f"-2.10 {own:.3f}  60   0 {time:%H:%M:%S}     45401.25000    0.0000  {time:%Y/%m/%d}"
        )
    return "\n".join(lines) + "\n"


def cg6_text(survey, tide=True, tripod=None, typed=None, gps=False):
    """`tripod` gives each reading's instrument height, and `typed` one position for them all."""
    titles = "/Station Date Time CorrGrav Line StdDev StdErr RawGrav X Y TideCorr MeasurDur "
    titles += "InstrHeight LatUser LonUser ElevUser LatGPS LonGPS ElevGPS "
    titles += "Corrections[drift-temp-na-tide-tilt]"
    lines = ["/\t\tCG-6 Survey", "/\t\tInstrument Serial Number:\t000000021000123", "/"]
    lines.append(titles.replace(" ", "\t"))
    heights = np.zeros(survey.raw.size) if tripod is None else tripod
    for (name, time, raw, own, x, y, z), height in zip(survey.rows(), heights):
        value = raw + tide * own - 0.3086 * height
        fix = (y + 2e-5, x - 2e-5, z + 7) if gps else ("--",) * 3
        cells = [
            name,
            f"{time:%Y-%m-%d\t%H:%M:%S}",
            f"{value:.4f}",
            1,
            0.015,
            0.002,
            f"{raw - 6:.4f}",
        ]
        cells += [1.5, -0.7, f"{own:.4f}", 60, f"{height:.3f}", *(typed or (y, x, z)), *fix]
        lines.append("\t".join(map(str, [*cells, f"010{tide:d}1"])))
    return "\n".join(lines) + "\n"
