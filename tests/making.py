"""Baths and models from the mappings of a study file."""

from heomcore._input.values import plain
from heomcore._study.schema import AnySystem
from heomcore.baths._base import AnyBath

ANY_BATH = {"type": "drude", "reorganization": 10, "correlation_time": 100}


def bath_of(keys):
    return AnyBath().read(plain(keys), "bath")


def make_bath(keys, temperature):
    return bath_of(keys)._at(temperature)


def system_of(keys):
    return AnySystem().read(plain(keys), "system")._normal


def placed(system, places):
    return [system._place(bath_of(ANY_BATH | place), "bath") for place in places]


def lists(table):
    return [list(row) for row in table]
