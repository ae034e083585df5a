"""Map coordinates in metres on the ground, whatever the reference system."""

import math

import numpy as np
import pyproj

from torchpore.core.errors import InputError

LONGITUDE_LATITUDE = "OGC:CRS84"
_DISTORTION = 0.01


def to_metres(points: np.ndarray, name: str) -> tuple[np.ndarray, str]:
    """(n, 2) eastings and northings in metres, and their reference system.

    Coordinates in true metres stay as they are. Degrees, feet and stretched projections such as Web Mercator
    go to an azimuthal equidistant projection about the middle of the map.
    """
    try:
        crs = pyproj.CRS(name).to_2d()
    except pyproj.exceptions.CRSError:
        raise InputError(f"unknown reference system {name!r}: pass crs='EPSG:n', or crs='local' (--crs)") from None
    if not (crs.is_geographic or crs.is_projected) or crs.geodetic_crs is None:
        raise InputError(f"{name!r} is neither geographic nor projected: pass crs='local' (--crs) and a spacing")
    longitudes, latitudes = _transform(points, crs, crs.geodetic_crs).T
    if not (np.abs(latitudes) <= 90).all() or not (np.abs(longitudes) <= 360).all():
        raise InputError(f"the coordinates lie outside {crs.name}: check the system, and that x is the longitude")
    longitude = float(np.angle(np.exp(1j * np.radians(longitudes)).mean(), deg=True))
    latitude = float(latitudes.min() + latitudes.max()) / 2
    if crs.is_projected and math.isclose(crs.axis_info[0].unit_conversion_factor, 1):
        factors = pyproj.Proj(crs).get_factors(longitude, latitude)
        if max(abs(factors.meridional_scale - 1), abs(factors.parallel_scale - 1)) < _DISTORTION:
            return points, crs.to_string()
    local = f"+proj=aeqd +lat_0={latitude:.6f} +lon_0={longitude:.6f} +datum=WGS84 +units=m"
    return _transform(points, crs, local), local


def for_geojson(points: np.ndarray, name: str) -> tuple[np.ndarray, str | None]:
    """The points with the URN of their system; or, if it has none, as longitude and latitude, which need no name."""
    if authority := pyproj.CRS(name).to_authority(min_confidence=100):
        return points, "urn:ogc:def:crs:{}::{}".format(*authority)
    return _transform(points, name, LONGITUDE_LATITUDE), None


def _transform(points: np.ndarray, source: pyproj.CRS | str, target: pyproj.CRS | str) -> np.ndarray:
    try:
        return np.stack(pyproj.Transformer.from_crs(source, target, always_xy=True).transform(*points.T), 1)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"cannot convert these coordinates ({error}): pass crs='local' (--crs) and a spacing"
        ) from None
