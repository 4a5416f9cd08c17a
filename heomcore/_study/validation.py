"""Checking settings against the schema, with pydantic's findings reworded as one-line messages."""

import re
from functools import cache
from typing import Annotated, Any

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from heomcore._errors import StudyError
from heomcore._study.grids import NUMBER_REMEDY
from heomcore._study.layers import Layer, leaves
from heomcore._study.schema import BATH_TYPES, StudyFile, advice_on_key, known_keys
from heomcore._study.text import counted, show, suggest

_REMEDIES = {
    "float_type": NUMBER_REMEDY,
    "finite_number": "Give a finite number.",
    "int_type": "Give a whole number.",
    "string_type": "Give text.",
    "bool_type": "Give true or false.",
    "bool_parsing": "Give true or false.",
    "list_type": "Give a list, in square brackets.",
    "dict_type": "Give a mapping of names to settings.",
    "model_type": "Give a mapping of keys to values.",
    "model_attributes_type": "Give each bath a name, and under it a type and that type's keys.",
    "greater_than_equal": "Give at least {ge:g}.",
    "less_than_equal": "Give at most {le:g}.",
}


def check_top_level_key(key: str) -> None:
    if key not in StudyFile.model_fields:
        raise StudyError(f"{key} is an unknown key. {advice_on_key(key, StudyFile)}")


def check_removals(layer: Layer, settings: dict[str, Any]) -> None:
    """A null under a misspelt key would remove nothing, and leave no trace for the schema to find."""
    for removed in (leaf for path, value in layer for leaf, item in leaves(path, value) if item is None):
        parent: Any = settings
        for step in removed[:-1]:
            parent = parent.get(step) if isinstance(parent, dict) else None
        if isinstance(parent, dict) and parent and removed[-1] not in {*parent, *known_keys()}:
            raise StudyError(
                f"{'.'.join(removed)} is null, but there is no such key to remove. "
                f"{suggest(removed[-1], parent)}"
            )


def validate(settings: dict[str, Any], key: str) -> Any:
    """One top-level setting as the schema types it, or its default."""
    field = StudyFile.model_fields[key]
    if key not in settings:
        if field.is_required():
            raise StudyError(f"{key} is missing. Give {field.description}.")
        return field.get_default(call_default_factory=True)
    try:
        return _adapter(key).validate_python(settings[key])
    except ValidationError as error:
        raise StudyError(_describe(error.errors()[0], key, settings[key])) from None


@cache
def _adapter(key: str) -> TypeAdapter[Any]:
    field = StudyFile.model_fields[key]
    annotation: Any = Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation
    return TypeAdapter(annotation)


def _describe(error: ErrorDetails, key: str, given: Any) -> str:
    steps = [key, *(str(step + 1) if isinstance(step, int) else step for step in error["loc"])]
    if key == "baths":
        del steps[2:3]  # pydantic lists the bath's type as if it were a key
    where, kind, value, context = ".".join(steps), error["type"], error["input"], error.get("ctx", {})
    if kind == "study":
        return (
            f"{where}.{context['key']} {context['text']}" if context["key"] else f"{where} {context['text']}"
        )
    if kind == "union_tag_not_found":
        others = [name for name, bath in given.items() if isinstance(bath, dict) and "type" in bath]
        if others and (nearest := suggest(steps[1], others)).endswith("?"):
            return f"{where}.type is missing, or the bath's name is misspelt. {nearest}"
        return f"{where}.type is missing. Choose from {', '.join(BATH_TYPES)}."
    if kind == "union_tag_invalid":
        return f"{where}.type is {show(value['type'])}. {suggest(value['type'], BATH_TYPES)}"
    if kind == "literal_error":
        return f"{where} is {show(value)}. {suggest(value, re.findall(r'[a-z_]{3,}', context['expected']))}"
    if kind in ("too_short", "too_long"):
        bound = (
            f"at least {context['min_length']}" if kind == "too_short" else f"at most {context['max_length']}"
        )
        return f"{where} has {counted(len(value), 'value')}. Give {bound}."
    if kind == "greater_than_equal" and value <= 0 < context["ge"] < 1:
        return f"{where} is {show(value)}. Give a positive number."
    remedy = _REMEDIES[kind].format(**context) if kind in _REMEDIES else f"{error['msg']}."
    return f"{where} is {show(value)}. {remedy}"
