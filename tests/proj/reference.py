"""Asks PROJ about every EPSG system, for src/geo. Needs pyproj. See docs/mlp.md, "Reference systems".

    reference.py axes      the systems whose first axis is the northing
    reference.py points N  N by N points spread over each system's area of use, as code,lat,lon,first,second
"""
import math
import sys

from pyproj import CRS, Transformer
from pyproj.database import query_crs_info
from pyproj.exceptions import ProjError


def systems():
    kinds = ["PROJECTED_CRS", "GEOGRAPHIC_2D_CRS", "GEOGRAPHIC_3D_CRS", "COMPOUND_CRS"]
    found = query_crs_info(auth_name="EPSG", pj_types=kinds, allow_deprecated=True)
    return sorted({int(info.code): info for info in found if int(info.code) < 2**16}.items())


def starts_with_northing(code):
    crs = CRS.from_epsg(code)
    first = crs.axis_info[0]
    return crs.is_projected and first.name.lower().startswith(("northing", "southing"))


def points(code, area, count):
    span = (area.east - area.west) % 360 or 360
    steps = [(step + 0.4) / count for step in range(count)]
    places = [(round(area.south + (area.north - area.south) * up, 3), round((area.west + span * along + 180) % 360 - 180, 3))
              for up in steps for along in steps]
    # Where PROJ knows a datum shift, places that it does not cover say nothing.
    for ballpark in (False, True):
        try:
            convert = Transformer.from_crs(4326, code, allow_ballpark=ballpark).transform
        except ProjError:
            continue
        rows = [row for place in places if all(map(math.isfinite, row := (*place, *convert(*place)[:2])))]
        if rows:
            return rows
    return []


for code, info in systems():
    if sys.argv[1] == "axes":
        if starts_with_northing(code):
            print(code)
    elif info.area_of_use:
        decimals = 1 if CRS.from_epsg(code).is_projected else 6
        for lat, lon, first, second in points(code, info.area_of_use, int(sys.argv[2])):
            print(f"{code},{lat},{lon},{first:.{decimals}f},{second:.{decimals}f}")
