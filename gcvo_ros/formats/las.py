"""Surveyors' LAS and LAZ files, through laspy."""

import logging
import struct
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np

from ..errors import InputError
from ..geometry.compiled import Array
from .las_frame import Frame, frame_of
from .records import CHUNK, CHUNK_BYTES, COLOUR, check_room

_STEP = 0.001  # m
_EXTENDED_RECORD = struct.Struct("<2x16sHQ32x")  # its user, number and length, by LAS 1.4
_WKT_RECORD = b"LASF_Projection", 2112
_MOST_EXTENDED, _MOST_WKT = 100, 1 << 16  # records that are looked through, and bytes of one
_NOISE = 7, 18  # the classes of low and of high noise; the latter from point format 6 on
_log = logging.getLogger(__name__)


def _data_start(file: IO[bytes]) -> int:
    """Also checks that the header is safe to give to laspy."""
    if file.read(4) != b"LASF":
        raise InputError("this is not a LAS or LAZ file")
    data_start, extras = struct.unpack("<92xII", file.read(100))
    file.seek(0)
    check_room(file, 1, max(data_start, 54 * extras))  # laspy would loop over a corrupt count
    return int(data_start)


def read_las(file: IO[bytes]) -> Iterator[Array]:
    """In metres, without the points that the surveyor has withheld or classed as noise."""
    import laspy

    data_start, frame = _data_start(file), _frame(file)
    try:
        reader = laspy.open(
            file, closefd=False, read_evlrs=False, laz_backend=laspy.LazBackend.Lazrs
        )
        header, layout = reader.header, reader.header.point_format
        check_room(file, header.point_count, 0.001 if header.are_points_compressed else layout.size)
        if header.are_points_compressed:
            _check_chunks(file, data_start)
        names = ("x", "y", "z", "intensity") + COLOUR * ("red" in layout.dimension_names)
        for points in reader.chunk_iterator(min(CHUNK, CHUNK_BYTES // layout.size)):
            with np.errstate(all="ignore"):
                columns = [np.asarray(getattr(points, name)) for name in names]
                columns[:3] = frame.converted(np.column_stack(columns[:3])).T
            noise = np.isin(np.asarray(points.classification), _NOISE[: 1 + (layout.id >= 6)])
            wanted = ~(noise | np.asarray(points.withheld, bool))
            columns = [column[wanted] for column in columns]
            yield np.rec.fromarrays(columns, dtype=[(name, float) for name in names])
    except BaseException as error:
        panic = type(error).__name__ == "PanicException"  # lazrs's, which cannot be imported
        if not (panic or isinstance(error, laspy.LaspyException | RuntimeError)):
            raise
        raise InputError(f"it is cut short or corrupt ({error})") from error


def _check_chunks(file: IO[bytes], data_start: int) -> None:
    """lazrs aborts the whole process if the table of chunks claims more than memory holds."""
    before, size = file.tell(), file.seek(0, 2)
    for place in (data_start, size - 8):  # a writer that could not seek puts it last
        file.seek(place)
        if data_start < (table := int.from_bytes(file.read(8), "little")) <= size - 8:
            file.seek(table + 4)
            if int.from_bytes(file.read(4), "little") < size:
                file.seek(before)
                return
            break
    raise InputError("it is cut short or corrupt: it has no valid table of chunks")


def read_crs(file: IO[bytes]) -> str | None:
    """The horizontal coordinate system of the points as `read_las` gives them."""
    if (frame := _frame(file)).unknown:
        raise InputError(frame.unknown)
    if frame.source:
        _log.info(
            "%s is not in true metres, so its points are converted to %s", file.name, frame.crs
        )
    return frame.crs


def _frame(file: IO[bytes]) -> Frame:
    import laspy
    import pyproj

    _data_start(file)
    try:
        header = laspy.LasHeader.read_from(file)
        wkt = _extended_wkt(file, header)
        crs = pyproj.CRS(wkt) if wkt else header.parse_crs()
        records = header.vlrs.get("GeoKeyDirectoryVlr")
        keys = {key.id: key.value_offset for record in records for key in record.geo_keys}
        return frame_of(crs, keys, (header.mins + header.maxs) / 2)
    except (laspy.LaspyException, pyproj.exceptions.ProjError, InputError) as error:
        return Frame(unknown=str(error))
    finally:
        file.seek(0)


def _extended_wkt(file: IO[bytes], header: Any) -> str:
    """From the records after the points. laspy would read them all, and they can be gigabytes."""
    place = header.start_of_first_evlr
    for _ in range(min(header.number_of_evlrs, _MOST_EXTENDED)):
        if place + _EXTENDED_RECORD.size > file.seek(0, 2):
            break
        file.seek(place)
        user, number, length = _EXTENDED_RECORD.unpack(file.read(_EXTENDED_RECORD.size))
        if (user.rstrip(b"\0"), number) == _WKT_RECORD:
            return file.read(min(length, _MOST_WKT)).rstrip(b"\0").decode(errors="replace")
        place = file.tell() + length
    return ""


def write_las(
    file: IO[bytes], chunks: Iterable[Array], bounds: Array, tops: dict[str, float],
    compress: bool, crs: str | None,
) -> None:  # fmt: skip
    """`tops` has the largest value of each feature: LAS holds whole numbers up to 65535."""
    import laspy

    header = laspy.LasHeader(point_format=2 if "red" in tops else 0, version="1.2")
    if crs:
        import pyproj

        header.add_crs(pyproj.CRS(crs))
    brightest = max(tops.get(name, 0) for name in COLOUR)
    header.offsets = bounds.mean(axis=0).round()
    header.scales = np.maximum(_STEP, np.ptp(bounds, axis=0) / 4e9)
    with laspy.open(file, "w", header=header, do_compress=compress, closefd=False) as writer:
        for rows in chunks:
            points = laspy.ScaleAwarePointRecord.zeros(len(rows), header=header)
            points.x, points.y, points.z = rows[:, :3].T
            points.return_number[:] = points.number_of_returns[:] = 1
            for k, (name, top) in enumerate(tops.items()):
                scale = 65535 / top if 0 < top < 2 or top > 65535 else 1
                scale = 256 if name in COLOUR and 2 <= brightest < 256 else scale  # LAS has 16 bits
                points[name] = (rows[:, 3 + k] * scale).round().clip(0, 65535)
            writer.write_points(points)
