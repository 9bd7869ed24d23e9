"""This module reads the mapping file, which says where a plant's messages keep their tags, times and values."""

from __future__ import annotations

import os
import re
from typing import Any, Literal

from pydantic import ValidationError

from monitor.model.files import read_document
from monitor.model.values import Name, Section
from monitor.recordings.tables.roles import Role
from monitor.support.errors import EventError, InputError, excerpt

_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")


class MessageMapping(Section):
    """A mapping gives dotted paths into a message. Each is tried on an item, and then on the message around it."""

    format: Literal[1]
    name: str
    items: str | None = None
    fields: str | None = None
    value: str = "value"
    quality: str | None = None
    good_quality: str | None = None
    time: str = "timestamp"
    time_format: Literal["iso", "epoch-s", "epoch-ms", "epoch-us", "epoch-ns"] | None = None
    tag: str
    tag_pattern: str
    signals: dict[str, str] = {}
    covariates: dict[str, str] = {}
    state: str | None = None
    running: str | None = None
    alarm: str | None = None
    """The value of this tag is the code of an alarm."""
    alarms: dict[str, str] = {}
    """Each code has a tag that is true while that alarm is raised."""
    shared: dict[str, list[Name]] = {}
    """Each key is a whole tag or the `{unit}` part of tags, and lists the units that its values are for."""

    @property
    def roles(self) -> dict[str, Role]:
        """Return the role of each tag, by the tag's `{signal}` part."""
        roles: dict[str, Role] = {tag: ("signal", name) for name, tag in self.signals.items()}
        roles |= {tag: ("covariate", name) for name, tag in self.covariates.items()}
        roles |= {tag: ("alarm", code) for code, tag in [*self.alarms.items(), ("", self.alarm)] if tag}
        return roles | {tag: (kind, kind) for kind, tag in (("state", self.state), ("running", self.running)) if tag}


def load_mapping(path: str | os.PathLike[str]) -> MessageMapping:
    """Read a mapping file. Raise `InputError` if it is invalid, naming each wrong key."""
    try:
        mapping = MessageMapping.model_validate(read_document(path))
    except ValidationError as error:
        problems = (f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}" for problem in error.errors())
        raise InputError(f"{path}: {'; '.join(problems)}") from None
    if "{unit}" not in mapping.tag_pattern:
        raise InputError(f"{path}: tag_pattern needs {{unit}}")
    return mapping


def fill_template(template: str, *places: Any) -> str:
    """Replace each path in braces with the value at that path.

    >>> fill_template("{tags.unit}/{field}", {"field": "vib"}, {"tags": {"unit": "p7"}})
    'p7/vib'
    """

    def text_at(placeholder: re.Match[str]) -> str:
        if (value := find(placeholder[1], *places)) is None or isinstance(value, dict | list):
            raise EventError(f"{placeholder[1]} should be a name, not {excerpt(value)}")
        return str(value)

    return _PLACEHOLDER.sub(text_at, template)


def find(path: str, *places: Any, required: bool = True) -> Any:
    """Return the value at a path in the first place that has it. Raise `EventError` if a required value is in none."""
    for place in places:
        try:
            for key in path.split("."):
                place = place[key]
        except (LookupError, TypeError):
            continue
        return place
    if required:
        raise EventError(f"the message has no {path}")
    return None
