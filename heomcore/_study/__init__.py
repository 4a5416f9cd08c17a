"""From a study file or mapping to checked, canonical settings for each point."""

from heomcore._study.load import load_study
from heomcore._study.schema import json_schema
from heomcore._study.study import Point, Study

__all__ = ["Point", "Study", "json_schema", "load_study"]
