"""Creating the topics that are missing, and refusing those whose settings would lose data."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from aiokafka import errors
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from monitor.errors import InputError

_CHANGELOG_SETTINGS = {"cleanup.policy": "compact", "segment.ms": "600000", "min.cleanable.dirty.ratio": "0.3"}
"""The active segment is never compacted, so it has to roll."""


@dataclass(frozen=True)
class Topics:
    """The topics of one consumer group."""

    group: str
    inputs: Sequence[str]
    output: str
    dead_letters: str
    partitions: int = 4
    """For an input topic that has to be created."""
    has_journal: bool = True

    @property
    def state(self) -> str:
        """Partition for partition, the state that the inputs have built."""
        return f"{self.group}.state"

    @property
    def journal(self) -> str:
        """Partition for partition, the events that the state was built from."""
        return f"{self.group}.journal"

    @property
    def changelogs(self) -> list[str]:
        """The compacted topics that the group needs."""
        return [self.state, self.journal] if self.has_journal else [self.state]


async def prepare(admin: Any, topics: Topics) -> int:
    """Returns the number of input partitions."""
    names = [*topics.inputs, *topics.changelogs, topics.output, topics.dead_letters]
    if len(set(names)) < len(names):
        raise InputError(f"the topics {', '.join(names)} should all differ")
    counts = await partition_counts(admin, names)
    partitions = next((counts[name] for name in (*topics.inputs, topics.state) if name in counts), topics.partitions)
    settings = dict.fromkeys(topics.changelogs, _CHANGELOG_SETTINGS)
    settings |= {name: {"cleanup.policy": "delete"} for name in topics.inputs}
    await create(admin, {name: settings.get(name, {}) for name in names if name not in counts}, partitions)
    while len(counts := await partition_counts(admin, names)) < len(names):
        await asyncio.sleep(0.1)

    if len({counts[name] for name in topics.inputs}) > 1:
        listing = ", ".join(f"{name} has {counts[name]}" for name in topics.inputs)
        raise InputError(f"the input topics need the same number of partitions, but {listing}")
    policies = await _cleanup_policies(admin, [*topics.changelogs, *topics.inputs])
    for name in topics.changelogs:
        if counts[name] != partitions:
            raise InputError(repartitioned(topics, counts[name], partitions, name))
        if policies[name] != "compact":
            raise InputError(
                f"the topic {name} has cleanup.policy={policies[name]}, which would delete state; set it to compact"
            )
    if compacted := [name for name in topics.inputs if "compact" in policies[name]]:
        raise InputError(
            f"the topic {compacted[0]} is compacted, which drops a unit's older events; set cleanup.policy=delete"
        )
    return partitions


def repartitioned(topics: Topics, before: int, now: int, changelog: str | None = None) -> str:
    """Why a changed number of partitions stops the service, and the way forward."""
    return (
        f"{topics.inputs[0]} has {now} partitions, but the state in {changelog or topics.state} was built on {before},"
        " so units have moved away from their state. Save the events with monitor record, publish them to a new"
        " topic, and start a new --group on it"
    )


async def create(admin: Any, settings: Mapping[str, Mapping[str, str]], partitions: int) -> None:
    """Create topics, with up to three replicas. One that another worker has just created is no error."""
    if not settings:
        return
    replicas = min(len((await admin.describe_cluster())["brokers"]), 3)
    answer = await admin.create_topics(
        [NewTopic(name, partitions, replicas, topic_configs=dict(own)) for name, own in settings.items()]
    )
    for name, code, *detail in answer.topic_errors:
        if (error := errors.for_code(code)) not in (errors.NoError, errors.TopicAlreadyExistsError):
            if error.retriable or error is errors.InvalidReplicationFactorError:
                raise error(name)
            raise InputError(f"cannot create the topic {name}: {(detail or [None])[0] or error.__name__}")


async def partition_counts(admin: Any, names: Sequence[str]) -> dict[str, int]:
    """Of those topics that exist. All are listed, since asking by name can create one with the broker's defaults."""
    return {
        t["topic"]: len(t["partitions"])
        for t in await admin.describe_topics()
        if t["topic"] in names and t["partitions"]
    }


async def _cleanup_policies(admin: Any, names: Sequence[str]) -> dict[str, str]:
    asked = [ConfigResource(ConfigResourceType.TOPIC, name, {"cleanup.policy": None}) for name in names]
    policies = {}
    for answer in await admin.describe_configs(asked):
        for code, _, _, name, entries in answer.resources:
            if code:
                raise errors.for_code(code)(name)
            policies[name] = entries[0][1]
    return policies
