"""From a study file, mapping or object to checked settings for each point."""

from heomcore._study.resolved import Experiment, Point, ResolvedStudy
from heomcore._study.schema import json_schema
from heomcore._study.study import Study, StudySource, load_study

__all__ = ["Experiment", "Point", "ResolvedStudy", "Study", "StudySource", "json_schema", "load_study"]
