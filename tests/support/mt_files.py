"""MT tensors from closed forms, and EDI text written without the plugin's writer."""

import numpy as np

FREQUENCY = np.geomspace(100, 0.01, 9)
MU = 4e-7 * np.pi


def two_layers(top, bottom, thickness, frequency=FREQUENCY):
    """Zxy in mV/km/nT."""
    upper, lower = (np.sqrt(2j * np.pi * frequency * MU * each) for each in (top, bottom))
    tanh = np.tanh(upper / top * thickness)
    return upper * (lower + upper * tanh) / (upper + lower * tanh) / MU / 1000


def tensors(xy, yx, xx=0, yy=0):
    return np.stack(np.broadcast_arrays(xx, xy, yx, yy), -1).reshape(-1, 2, 2).astype(complex)


def half_space(resistivity=100.0, frequency=FREQUENCY):
    xy = np.sqrt(5 * resistivity * frequency) * (1 + 1j) / np.sqrt(2)
    return tensors(xy, -xy)


def two_dimensional(strike, frequency=FREQUENCY):
    """Impedance and tipper in north-east axes, built from the fields along and across strike.

    The tipper is that beside a conductor which lies towards the azimuth `strike` + 90°.
    """
    along, across = (np.array([np.cos(a), np.sin(a)]) for a in np.radians([strike, strike + 90]))
    te, tm = two_layers(100, 3, 400, frequency), two_layers(100, 2000, 400, frequency)
    impedance = te[:, None, None] * np.outer(along, across)
    impedance -= tm[:, None, None] * np.outer(across, along)
    return impedance, np.outer(np.full(frequency.size, -0.3 + 0.1j), across)


def block(heading, values):
    words = [f"{each:16.8E}" for each in np.nan_to_num(values, nan=1e32)]
    rows = ["".join(words[start : start + 5]) for start in range(0, len(words), 5)]
    return "\n".join([f">{heading} //{len(words)}", *rows, ""])


def header(name="A1", latitude="35.5", longitude="51.25", head="", info="Nothing of note"):
    return (
        f'>HEAD\n DATAID="{name}"\n LAT={latitude}\n LONG={longitude}\n ELEV=1200\n{head}\n'
        f">INFO\n{info}\n>=DEFINEMEAS\n REFTYPE=CART\n"
        ">HMEAS ID=1.1 CHTYPE=HX X=0 Y=0 AZM=0\n>HMEAS ID=2.1 CHTYPE=HY X=0 Y=0 AZM=90\n"
    )


def edi(
    impedance=None, frequency=FREQUENCY, *, tipper=None, error=None, rotation=0.0, more="", **head
):
    """`error` is 1 % of each tensor's largest element unless given."""
    impedance = half_space(frequency=frequency) if impedance is None else impedance
    if error is None:
        error = 0.01 * np.nanmax(np.abs(impedance), axis=(1, 2), keepdims=True)
    variance = np.broadcast_to(error, impedance.shape) ** 2
    text = header(**head) + f">=MTSECT\n NFREQ={frequency.size}\n" + block("FREQ", frequency)
    if rotation is not None:
        text += block("ZROT", np.full(frequency.size, rotation))
    for index, name in enumerate(["XX", "XY", "YX", "YY"]):
        values = impedance.reshape(-1, 4)[:, index]
        text += block(f"Z{name}R", values.real) + block(f"Z{name}I", values.imag)
        text += block(f"Z{name}.VAR", variance.reshape(-1, 4)[:, index])
    for name, values in zip("XY", [] if tipper is None else tipper.T):
        text += block(f"T{name}R.EXP", values.real) + block(f"T{name}I.EXP", values.imag)
        text += block(f"T{name}VAR.EXP", np.full(frequency.size, 1e-4))
    return text + more + ">END\n"


def save_line(folder, count=4, strike=30.0, *, longitude=51.0, latitude=35.0):
    """Sites S0, S1... about 900 m apart towards the east, over 2D ground."""
    folder.mkdir(exist_ok=True)
    impedance, tipper = two_dimensional(strike)
    for site in range(count):
        place = {"longitude": longitude + site / 100, "latitude": latitude}
        text = edi(impedance * (1 + site / 10), tipper=tipper, name=f"S{site}", **place)
        (folder / f"S{site}.edi").write_text(text)
    return folder
