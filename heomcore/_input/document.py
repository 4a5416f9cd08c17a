"""Reading a study file in YAML or JSON."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from heomcore._errors import StudyError
from heomcore._input import limits
from heomcore._input.text import decode, is_unicode, read_bytes, show
from heomcore._input.values import TOO_DEEP

_NULLS = ("", "~", "null", "Null", "NULL")
_TRUTHS = {"true": True, "false": False}
_CODE_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)  # left from copying an example
_JSON_COMMENT = re.compile(r"^[ \t]*//.*", re.MULTILINE)


def read_document(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The settings in a file, and any warning about them. An error's text continues after the file's name."""
    content = read_bytes(path)
    text = _CODE_FENCE.sub("", decode(content))
    document = _parse_json(_JSON_COMMENT.sub("", text))
    if document is None:
        document = _parse_yaml(text)
    if not isinstance(document, dict):
        found = "is empty" if document is None else f"holds {show(document)}"
        raise StudyError(f"{found}. A study is a mapping of settings, such as 'temperature: 77'.")
    if is_unicode(content) or repr(document).isascii():
        return document, []
    return document, [
        f"{path.name} is not UTF-8, so its names were read as Western European text. "
        "If they look wrong, save it as UTF-8."
    ]


def _parse_json(text: str) -> Any:
    """None unless the text is JSON. YAML would read most JSON too, but not its tabs or all its escapes."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping = {}
        for key, value in pairs:
            if key in mapping:
                raise StudyError(f"has the duplicate key {show(key)}. Keep one of the two.")
            mapping[key] = value
        return mapping

    if not text.lstrip().startswith("{"):
        return None
    try:
        return json.loads(text, object_pairs_hook=unique, parse_int=str, parse_float=str)
    except RecursionError:
        raise StudyError(TOO_DEEP) from None
    except json.JSONDecodeError:
        return None


def _parse_yaml(text: str) -> Any:
    text = text.replace("\xa0", " ")  # what a web page or word processor indents with
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        return _YamlBuilder(yaml.parse(text, Loader=loader)).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        begun = error.context_mark.line if error.context_mark else line
        place = f"line {line + 1}" if begun == line else f"lines {begun + 1} to {line + 1}"
        tabbed = any("\t" in content for content in text.split("\n")[line : line + 1])
        remedy = "Indent with spaces, not tabs" if tabbed else "Check brackets, quotes and indentation there"
        raise StudyError(f"is not valid YAML in {place}: {error.problem}. {remedy}.") from None
    except (yaml.YAMLError, UnicodeError):
        raise StudyError("holds control characters. Save it as plain UTF-8 text.") from None


class _YamlBuilder:
    """Builds values from the parser's events, so that limits hold before anything large exists.

    Scalars stay text, apart from null, true and false: YAML 1.1 would make `no` false, `010` eight and
    `1:30` ninety, and yet leave `1e-3` as text.
    """

    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[Any, int]] = {}  # the value, and how many values it holds
        self._values = 0
        self._aliases = 0

    def document(self) -> Any:
        found = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._node(event, 0)
                if value is not None and found is not None:
                    raise self._error(event, "starts a second YAML document. Keep one study in a file.")
                found = found if value is None else value
        return found

    def _node(self, event: Any, depth: int) -> Any:
        if depth > limits.NESTING:
            raise self._error(event, TOO_DEEP)
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if event.tag not in (None, "!") and not event.tag.removeprefix("tag:yaml.org,2002:").isalpha():
            raise self._error(event, f"has the YAML tag {show(event.tag)}. Write plain values, without tags.")
        before = self._values
        self._count(event, 1)
        value: Any
        if isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(depth)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._node(item, depth + 1) for item in self._until(yaml.SequenceEndEvent)]
        elif event.style:
            value = event.value
        else:
            value = None if event.value in _NULLS else _TRUTHS.get(event.value.lower(), event.value)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        mapping: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for event in self._until(yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "has a key that is not a plain name. Check its brackets and colons.")
            key = event.value
            if key in lines:
                raise self._error(event, f"has the duplicate key {show(key)} of line {lines[key]}. Keep one.")
            lines[key] = event.start_mark.line + 1 if event.start_mark else 0
            value = self._node(next(self._events), depth + 1)
            if key != "<<" or event.style:
                mapping[key] = value
                continue
            for parent in value if isinstance(value, list) else [value]:
                if not isinstance(parent, dict):
                    raise self._error(event, "merges something that is not a mapping. Write <<: *anchor.")
                merged = parent | merged
        return merged | mapping

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise self._error(
                event, f"uses *{event.anchor} before &{event.anchor} is complete. Define it first."
            )
        self._aliases += 1
        if self._aliases > limits.ALIASES:
            raise self._error(event, f"is beyond the limit of {limits.ALIASES:,} aliases. Use fewer.")
        value, size = self._anchors[event.anchor]
        self._count(event, size)
        return value

    def _count(self, event: Any, values: int) -> None:
        self._values += values
        if self._values > limits.VALUES:
            raise self._error(
                event,
                f"takes the study beyond {limits.VALUES:,} values, aliases written out. Make it smaller.",
            )

    def _until(self, end: type) -> Iterator[Any]:
        while not isinstance(event := next(self._events), end):
            yield event

    @staticmethod
    def _error(event: Any, problem: str) -> StudyError:
        return StudyError(f"line {event.start_mark.line + 1} {problem}")
