"""The 30 largest metropolitan areas of the United States, and simple networks among them."""

from collections.abc import Sequence
from itertools import combinations
from math import cos, radians
from typing import NamedTuple

from qospf.paths.geography import Position, distance_km


class City(NamedTuple):
    name: str
    millions: float  # rounded from the census of 2000
    position: Position


CITIES = tuple(
    City(name, millions, (longitude, latitude))
    for name, millions, longitude, latitude in (
        ("New York", 21.2, -74.0, 40.7),
        ("Los Angeles", 16.4, -118.2, 34.1),
        ("Chicago", 9.2, -87.6, 41.9),
        ("Washington", 7.6, -77.0, 38.9),
        ("San Francisco", 7.0, -122.4, 37.8),
        ("Philadelphia", 6.2, -75.2, 40.0),
        ("Boston", 5.8, -71.1, 42.4),
        ("Detroit", 5.5, -83.0, 42.3),
        ("Dallas", 5.2, -96.8, 32.8),
        ("Houston", 4.7, -95.4, 29.8),
        ("Atlanta", 4.1, -84.4, 33.7),
        ("Miami", 3.9, -80.2, 25.8),
        ("Seattle", 3.6, -122.3, 47.6),
        ("Phoenix", 3.3, -112.1, 33.4),
        ("Minneapolis", 3.0, -93.3, 45.0),
        ("Cleveland", 2.9, -81.7, 41.5),
        ("San Diego", 2.8, -117.2, 32.7),
        ("St. Louis", 2.6, -90.2, 38.6),
        ("Denver", 2.6, -105.0, 39.7),
        ("Tampa", 2.4, -82.5, 28.0),
        ("Pittsburgh", 2.4, -80.0, 40.4),
        ("Portland", 2.3, -122.7, 45.5),
        ("Cincinnati", 2.0, -84.5, 39.1),
        ("Sacramento", 1.8, -121.5, 38.6),
        ("Kansas City", 1.8, -94.6, 39.1),
        ("Milwaukee", 1.7, -87.9, 43.0),
        ("Orlando", 1.6, -81.4, 28.5),
        ("Indianapolis", 1.6, -86.2, 39.8),
        ("San Antonio", 1.6, -98.5, 29.4),
        ("Norfolk", 1.6, -76.3, 36.9),
    )
)

Pairs = list[tuple[City, City]]


def km(first: City, second: City) -> int:
    return distance_km(first.position, second.position)


def complete(cities: Sequence[City]) -> Pairs:
    return list(combinations(cities, 2))


def best_star(cities: Sequence[City]) -> Pairs:
    hub = min(cities, key=lambda hub: sum(city.millions * km(hub, city) for city in cities))
    return [(hub, city) for city in cities if city != hub]


def delaunay(cities: Sequence[City]) -> Pairs:
    """The sides of every triangle whose circumcircle holds no other city."""
    points = {c: complex(c.position[0] * cos(radians(38)), c.position[1]) for c in cities}
    sides: set[tuple[City, City]] = set()
    for corners in combinations(cities, 3):
        a, b, c = (points[city] for city in corners)
        ratio = (c - a) / (b - a)
        if ratio.imag:
            centre = a + (b - a) * (ratio - abs(ratio) ** 2) / (2j * ratio.imag)
            if all(abs(point - centre) > abs(a - centre) - 1e-9 for point in points.values()):
                sides.update(combinations(corners, 2))
    return [pair for pair in complete(cities) if pair in sides or len(cities) == 2]
