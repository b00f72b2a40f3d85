"""Distances along the globe. A place is a row of latitude and longitude, in degrees.

Places become points on the unit sphere, where the straight chord grows with the distance along the
surface. So one k-d tree serves everywhere, with no seam at the date line or the poles.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from frankbid.support.arrays import Flags, Floats, Ints

EARTH_RADIUS = 6_371_000.0  # Metres.
_MARGIN = 1e-12  # Of a chord: far more than its rounding, and 6 micrometres on the ground.


class Links(NamedTuple):
    """Pairs of a centre and an indexed place, in order, with the metres between them."""

    centre: Ints
    place: Ints
    metres: Floats

    def take(self, kept: Flags) -> "Links":
        return Links(self.centre[kept], self.place[kept], self.metres[kept])


class Index:
    def __init__(self, places: Floats) -> None:
        self._points = _on_sphere(places)
        self._tree = KDTree(self._points)

    def nearest(self, centres: Floats) -> Floats:
        """The metres from each centre to the nearest place."""
        return _metres(np.asarray(self._tree.query(_on_sphere(centres))[0]))

    def count(self, centres: Floats, radii: Floats) -> int:
        """Of `links`, near enough, without making them."""
        counts = self._tree.query_ball_point(
            _on_sphere(centres), _chords(radii), return_length=True
        )
        return int(np.sum(counts))

    def links(self, centres: Floats, radii: Floats) -> Links:
        """Every place within each centre's own radius, in metres."""
        points = _on_sphere(centres)
        near = self._tree.query_ball_point(points, _chords(radii), return_sorted=True)
        centre = np.repeat(np.arange(len(points)), [len(places) for places in near])
        place = np.fromiter((k for places in near for k in places), np.int64, len(centre))
        metres = _metres(np.linalg.norm(points[centre] - self._points[place], axis=1))
        return Links(centre, place, metres).take(metres <= radii[centre])


def _on_sphere(places: Floats) -> Floats:
    north, east = np.radians(places).T
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], 1)


def _chords(metres: Floats) -> Floats:
    angles: Floats = np.minimum(metres / EARTH_RADIUS, np.pi)
    chords: Floats = 2 * np.sin(angles / 2)
    return chords + _MARGIN


def _metres(chords: Floats) -> Floats:
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / 2, 1.0))
