"""Build advertising auctions on New York's LinkNYC kiosks.

    python examples/new_york.py FOLDER [--out FOLDER] [bronx] [kiosks] [kiosks-reach] [sale]

FOLDER holds three public files: LinkNYC_Locations.csv (NYC Open Data), and nyc_census_tracts.csv
(American Community Survey 2015) and CenPop2010_Mean_TR36.txt (both US Census Bureau).
The kiosks, tracts and populations are real. The advertisers and their values are invented.

The first three are JSON files. `sale` is a sale folder with the advertisers' replies in it, and the
script prints the commands that take it through to invoices and the map.
"""

import argparse
import csv
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

import frankbid as fb

COLUMNS = [
    "Poverty", "Professional", "Service", "Office", "Construction",
    "Production", "Drive", "Transit", "Walk", "WorkAtHome",
]  # fmt: skip
METRES_PER_DEGREE = 111_320
LATITUDE = 40.75


@dataclass
class City:
    sites: dict[str, np.ndarray]
    """Positions in metres, as are `centres`."""
    boroughs: dict[str, str]
    tracts: list[str]
    centres: np.ndarray
    people: np.ndarray
    """Tracts by COLUMNS, each column scaled to a mean of 1."""


Row = dict[str, str]


def read_public(folder: Path) -> tuple[list[Row], list[Row]]:
    """The kiosks and the tracts that have a place. Each row has a Latitude and a Longitude."""

    def rows(name: str) -> list[Row]:
        with open(folder / name, encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    centres = {
        row["STATEFP"] + row["COUNTYFP"] + row["TRACTCE"]: {
            "Latitude": row["LATITUDE"],
            "Longitude": row["LONGITUDE"],
        }
        for row in rows("CenPop2010_Mean_TR36.txt")
    }
    tracts = [row for row in rows("nyc_census_tracts.csv") if row["CensusTract"] in centres]
    kiosks = [row for row in rows("LinkNYC_Locations.csv") if row["Latitude"] and row["Longitude"]]
    return kiosks, [row | centres[row["CensusTract"]] for row in tracts]


def read_city(folder: Path) -> City:
    def metres(latitude: str, longitude: str) -> np.ndarray:
        east = float(longitude) * np.cos(np.radians(LATITUDE))
        return METRES_PER_DEGREE * np.array([east, float(latitude)])

    kiosks, tracts = read_public(folder)
    people = np.array(
        [[float(t[c] or 0) * float(t["TotalPop"] or 0) for c in COLUMNS] for t in tracts]
    )
    return City(
        {row["CB Link ID"]: metres(row["Latitude"], row["Longitude"]) for row in kiosks},
        {row["CB Link ID"]: row["Borough"] for row in kiosks},
        [row["CensusTract"] for row in tracts],
        np.array([metres(row["Latitude"], row["Longitude"]) for row in tracts]),
        people / people.mean(axis=0),
    )


def invented_values(
    city: City, bidders: int, seed: int, alike: float = 0.3, spread: float = 0.4
) -> dict[str, np.ndarray]:
    """Each advertiser's value for each tract: its own mix of the columns, at its own level."""
    random = np.random.default_rng(seed)
    mixes = random.dirichlet(np.full(len(COLUMNS), alike), bidders)
    levels = random.lognormal(0, spread, bidders)
    return {f"advertiser {i + 1:02}": levels[i] * city.people @ mixes[i] for i in range(bidders)}


def nearness(city: City, sites: dict[str, np.ndarray], radius: float) -> sparse.csr_array:
    """Tracts by sites: 1 − distance / radius, where that is positive."""
    near = KDTree(city.centres).sparse_distance_matrix(
        KDTree(list(sites.values())), radius, output_type="ndarray"
    )
    shape = (len(city.centres), len(sites))
    return sparse.csr_array((1 - near["v"] / radius, (near["i"], near["j"])), shape=shape)


def coverage_auction(
    city: City, sites: dict[str, np.ndarray], values: dict[str, np.ndarray], radius: float = 500
) -> fb.Auction:
    covers = nearness(city, sites, radius) > 0
    covered = np.flatnonzero(covers.sum(axis=1))
    bids = {
        name: fb.Coverage.from_matrix(covers[covered], own[covered], list(sites))
        for name, own in values.items()
    }
    return fb.Auction(list(sites), bids)


def bronx(city: City, seed: int = 0) -> fb.Auction:
    sites = {name: place for name, place in city.sites.items() if city.boroughs[name] == "Bronx"}
    return coverage_auction(city, sites, invented_values(city, 8, seed))


def kiosks(city: City, seed: int = 0) -> fb.Auction:
    return coverage_auction(city, city.sites, invented_values(city, 20, seed))


def kiosks_reach(city: City, seed: int = 0, bidders: int = 20) -> fb.Auction:
    shares = 0.3 * nearness(city, city.sites, 600)
    reached = np.flatnonzero(shares.sum(axis=1))
    values = invented_values(city, bidders, seed)
    return fb.Auction.from_arrays(
        np.array(list(values.values()))[:, reached],
        bidders=list(values),
        items=list(city.sites),
        supply=4,
        shares=shares[reached],
        segments=[city.tracts[t] for t in reached],
    )


AUCTIONS = {"bronx": bronx, "kiosks": kiosks, "kiosks-reach": kiosks_reach}

# The survey gives each kind as a percentage of a tract's workers.
PEOPLE = {
    "transit commuters": "Transit",
    "drivers": "Drive",
    "walkers": "Walk",
    "professionals": "Professional",
    "service workers": "Service",
    "office workers": "Office",
}
STEPS = """\
  frankbid audience {0} --radius 600 --peak 0.3
  frankbid announce {0} --currency USD --round 1000 --rehearsal
  frankbid check {0}
  frankbid seal {0}
  frankbid run {0} --beacon {0}/round-1000.json --out outcome.json
  frankbid verify {0} outcome.json
  frankbid invoice {0} outcome.json --out invoices
  frankbid report {0} outcome.json --out pages"""


def write_sale(folder: Path, sale: Path, seed: int = 0, bidders: int = 20) -> None:
    """Four slots on each kiosk, and a reply from each advertiser on what a person is worth."""

    def write(name: str, header: list[str], rows: Iterable[Sequence[object]]) -> None:
        with open(sale / name, "x", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([header, *rows])

    def place(row: Row) -> list[float]:
        return [float(row["Latitude"]), float(row["Longitude"])]

    def heads(tract: Row) -> list[int]:
        workers = float(tract["Employed"] or 0)
        return [round(float(tract[column] or 0) * workers / 100) for column in PEOPLE.values()]

    kiosks, tracts = read_public(folder)
    sites = {row["CB Link ID"]: place(row) for row in kiosks}
    names = [f"advertiser {i + 1:02}" for i in range(bidders)]
    (sale / "bids").mkdir(parents=True)
    rows = ([name, 4, *degrees] for name, degrees in sites.items())
    write("items.csv", ["item", "supply", "latitude", "longitude"], rows)
    rows = ([row["CensusTract"], *place(row), *heads(row)] for row in tracts)
    write("segments.csv", ["segment", "latitude", "longitude", *PEOPLE], rows)
    write("bidders.csv", ["bidder"], ([name] for name in names))
    beacon = resources.files("frankbid") / "data" / "round-1000.json"
    (sale / beacon.name).write_bytes(beacon.read_bytes())
    random = np.random.default_rng(seed)
    for name in names:
        dollars = 0.1 * random.lognormal(0, 0.4) * random.dirichlet(np.full(len(PEOPLE), 0.3))
        rows = ([name, kind, f"{value:.4f}"] for kind, value in zip(PEOPLE, dollars, strict=True))
        write(f"bids/{name}.csv", ["bidder", "people", "value"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="the folder with the three public files")
    parser.add_argument("names", nargs="*", help="which auctions to build (default: all)")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder to write them in")
    parser.add_argument("--seed", type=int, default=0, help="for the invented values")
    arguments = parser.parse_intermixed_args()
    known = [*AUCTIONS, "sale"]
    for name in set(arguments.names) - set(known):
        parser.error(f"there is no auction {name!r}. Choose from {', '.join(known)}.")
    folder = arguments.folder / "nyc" if (arguments.folder / "nyc").is_dir() else arguments.folder
    try:
        city = read_city(folder)
        arguments.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"{error.filename}: {error.strerror}. See --help for the files needed.")
    for name in arguments.names or known:
        if name == "sale":
            if (sale := arguments.out / name).exists():
                print(f"{sale}: it already exists, and was left as it is")
                continue
            write_sale(folder, sale, arguments.seed)
            print(f"{sale}: a sale, with invented replies. To rehearse it:")
            print(STEPS.format(shlex.quote(str(sale))))
            continue
        auction = AUCTIONS[name](city, arguments.seed)
        fb.save(auction, arguments.out / f"{name}.json")
        print(f"{arguments.out / name}.json: {auction}, with invented values")


if __name__ == "__main__":
    main()
