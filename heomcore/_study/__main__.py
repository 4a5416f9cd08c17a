"""Prints the JSON Schema of a study, as kept in config/study.schema.json."""

import json

from heomcore._study.schema import json_schema

if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=2))
