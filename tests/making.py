"""Baths and models from the mappings of a study file."""

from heomcore._input.sites import SiteList
from heomcore._input.values import plain
from heomcore.baths._base import AnyBath
from heomcore.baths._placement import placed as place_bath
from heomcore.systems._blocks import AnySystem

ANY_BATH = {"type": "drude", "reorganization": 10, "correlation_time": 100}


def bath_of(keys):
    return AnyBath().read(plain(keys), "bath")


def make_bath(keys, temperature):
    return bath_of(keys)._at(temperature)


def system_of(keys):
    return AnySystem().read(plain(keys), "system")._normal


def placed(system, places):
    sites = system._site_count and SiteList(("",) * system._site_count)
    return [place_bath(bath_of(ANY_BATH | place), "bath", sites, system._sizes) for place in places]


def lists(table):
    return [list(row) for row in table]
