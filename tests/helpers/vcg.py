"""A short way to run vcg, and to keep it from the dynamic program."""

import frankbid as fb
from frankbid.solvers.integer import search
from tests.helpers.strategies import build


def vcg(auction, **options):
    auction = build(auction) if isinstance(auction, dict) else auction
    return fb.run(auction, mechanism="vcg", seed="s", **{"jobs": 1} | options)


def use_highs(monkeypatch):
    monkeypatch.setattr(search, "_suits_subsets", lambda problem: False)
