"""Grid files written from the formats' descriptions, apart from the readers."""

import io
import struct
import zipfile
import zlib

import numpy as np

# Row 0 is the southernmost, as Geosoft, Surfer and GXF store it.
NODES = np.array([[1.0, 2.0, 3.0, 4.0], [5.0, np.nan, 7.0, 8.0], [9.0, 10.0, 11.5, 12.0]])
ORIGIN, SPACING = (500000.0, 4000000.0), (100.0, 50.0)
NORTH_UP = (499950.0, 100.0, 0.0, 4000125.0, 0.0, -50.0)
GEOSOFT_BLANKS = {
    "u1": 255,
    "i1": -127,
    "u2": 65535,
    "i2": -32767,
    "u4": 4294967295,
    "i4": -2147483647,
    "f4": -1e32,
    "f8": -1e32,
}


def geosoft_header(size, sign, elements, vectors, sense=1, rotation=0.0, base=0.0, factor=1.0):
    numbers = (*SPACING[::sense], *ORIGIN, rotation, base, factor)
    return struct.pack("<5i7d", size, sign, elements, vectors, sense, *numbers).ljust(512, b"\0")


def geosoft_blocks(parts, pack=zlib.compress):
    blocks = [bytes.fromhex("0f0efffe123456780200000001000000") + pack(p) for p in parts]
    sizes = [len(block) for block in blocks]
    offsets = 528 + 12 * len(blocks) + np.cumsum([0, *sizes[:-1]])
    table = struct.pack(
        f"<I3i{len(sizes)}q{len(sizes)}i", 0xF8E7D8C7, 2, len(sizes), 1, *offsets, *sizes
    )
    return table + b"".join(blocks)


def geosoft(kind="f4", *, compressed=False, sense=1, rotation=0.0):
    vectors = NODES if sense == 1 else NODES.T
    stored = np.where(np.isnan(vectors), GEOSOFT_BLANKS[kind], (vectors + 3) * 4).astype(f"<{kind}")
    size, sign = int(kind[1]) + 1024 * compressed, "uif".index(kind[0])
    header = geosoft_header(size, sign, *vectors.shape[::-1], sense, rotation, -3.0, 4.0)
    rows = [row.tobytes() for row in stored]
    return header + (geosoft_blocks(rows) if compressed else b"".join(rows))


def text_rows(values, blank):
    return "".join(" ".join(f"{v:.1f}" for v in row).replace("nan", blank) + "\n" for row in values)


def surfer_text():
    return "DSAA\n4 3\n500000 500300\n4000000 4000100\n1 12\n" + text_rows(NODES, "1.70141e38")


def surfer_6():
    header = struct.pack("<4s2h6d", b"DSBB", 4, 3, 500000, 500300, 4000000, 4000100, 1, 12)
    return header + np.nan_to_num(NODES, nan=1.70141e38).astype("<f4").tobytes()


def surfer_7():
    grid = struct.pack("<4s3i8d", b"GRID", 72, 3, 4, *ORIGIN, *SPACING, 1, 12, 0, 1.70141e38)
    data = np.nan_to_num(NODES, nan=1.70141e38).astype("<f8").tobytes()
    return struct.pack("<4s2i", b"DSRB", 4, 1) + grid + b"DATA" + struct.pack("<i", 96) + data


def gxf(stored=NODES, spacing=SPACING, more="", body=None):
    rows, points = stored.shape
    return (
        f"A comment\n#POINTS\n{points}\n#ROWS\n{rows}\n#PTSEPARATION\n{spacing[0]}\n"
        f"#RWSEPARATION\n{spacing[1]}\n#XORIGIN\n{ORIGIN[0]}\n#YORIGIN\n{ORIGIN[1]}\n"
        f"#DUMMY\n-77\n{more}#GRID\n{body or text_rows(stored, '-77.0')}"
    )


def er_mapper(folder, datum="WGS84", projection="NUTM33", corner=(499950, 4000125), cell=SPACING):
    (folder / "grid").write_bytes(np.nan_to_num(NODES[::-1], nan=-77).astype(">f4").tobytes())
    (folder / "grid.ers").write_text(
        'DatasetHeader Begin\nVersion = "6.0"\nDataSetType = ERStorage\nDataType = Raster\n'
        f'ByteOrder = MSBFirst\nCoordinateSpace Begin\nDatum = "{datum}"\n'
        f'Projection = "{projection}"\nCoordinateType = EN\nUnits = "METERS"\n'
        "CoordinateSpace End\nRasterInfo Begin\nCellType = IEEE4ByteReal\nNullCellValue = -77\n"
        f"CellInfo Begin\nXdimension = {cell[0]}\nYdimension = {cell[1]}\nCellInfo End\n"
        "NrOfLines = 3\nNrOfCellsPerLine = 4\nRegistrationCoord Begin\n"
        f"Eastings = {corner[0]}\nNorthings = {corner[1]}\nRegistrationCoord End\nNrOfBands = 1\n"
        "RasterInfo End\nDatasetHeader End\n"
    )
    return folder / "grid.ers"


def save(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
