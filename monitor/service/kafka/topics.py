"""This module creates the topics that are missing, and refuses those whose settings would lose data."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from aiokafka import errors
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.protocol.metadata import MetadataRequest

from monitor.service.kafka.connection import REFUSED, Connection
from monitor.support.errors import InputError, ServiceError, choices
from monitor.support.wording import counted

_log = logging.getLogger(__name__)
_CHANGELOG_SETTINGS = {
    "cleanup.policy": "compact",
    "segment.ms": "600000",
    "min.cleanable.dirty.ratio": "0.3",
    "delete.retention.ms": "7200000",
}
"""The active segment is never compacted, so it has to roll. A restore reads every tombstone that is still kept."""
_REPLICAS = 3


@dataclass(frozen=True)
class Topics:
    """This class names the topics of one consumer group."""

    group: str
    inputs: Sequence[str] = ()
    output: str = ""
    dead_letters: str = ""
    partitions: int = 4
    """A topic of events that has to be created gets this many partitions."""
    has_journal: bool = True
    """A bridge has no journal. Its input is the plant's own topic, which it never creates."""

    @property
    def state(self) -> str:
        """Return the topic that holds, partition for partition, the state that the inputs have built."""
        return f"{self.group}.state"

    @property
    def journal(self) -> str:
        """Return the topic that holds, partition for partition, the events that the state was built from."""
        return f"{self.group}.journal"

    @property
    def changelogs(self) -> list[str]:
        """Return the compacted topics that the group needs."""
        return [self.state, self.journal] if self.has_journal else [self.state]


async def prepare(admin: Any, topics: Topics) -> int:
    """Create the group's missing topics, check the others, and return the number of input partitions."""
    names = [*topics.inputs, *topics.changelogs, topics.output, topics.dead_letters]
    if len(set(names)) < len(names):
        raise InputError(f"the topics {', '.join(names)} should all differ")
    counts = await partition_counts(admin, names)
    if not topics.has_journal:
        await require(admin, [name for name in topics.inputs if name not in counts])
    partitions = next((counts[name] for name in (*topics.inputs, topics.state) if name in counts), topics.partitions)
    settings = dict.fromkeys(topics.changelogs, _CHANGELOG_SETTINGS)
    settings |= {name: {"cleanup.policy": "delete"} for name in topics.inputs}
    for name in (name for name in names if name not in counts):
        is_bridged_to = name == topics.output and not topics.has_journal
        await create(admin, name, topics.partitions if is_bridged_to else partitions, settings.get(name, {}))
    while len(counts := await partition_counts(admin, names)) < len(names):
        await asyncio.sleep(0.1)

    if len({counts[name] for name in topics.inputs}) > 1:
        listing = ", ".join(f"{name} has {counts[name]}" for name in topics.inputs)
        raise InputError(f"the input topics need the same number of partitions, but {listing}")
    await _warn_of_few_replicas(admin, topics.changelogs)
    policies = await _cleanup_policies(admin, [*topics.changelogs, *topics.inputs])
    for name in topics.changelogs:
        if counts[name] != partitions:
            raise InputError(repartitioned(topics, counts[name], partitions, name))
        if policies.get(name, "compact") != "compact":
            raise InputError(
                f"the topic {name} has cleanup.policy={policies[name]}, which would delete state; set it to compact"
            )
    for name in (name for name in topics.inputs if "compact" in policies.get(name, "")):
        if topics.has_journal:
            raise InputError(
                f"the topic {name} is compacted, which drops a unit's older events; set cleanup.policy=delete"
            )
        _log.warning(
            "%s is compacted, so while the bridge is down or behind, all but each key's last value may be lost.", name
        )
    return partitions


def repartitioned(topics: Topics, before: int, now: int, changelog: str | None = None) -> str:
    """Explain why a changed number of partitions stops the service, and give the way forward."""
    return (
        f"{topics.inputs[0]} has {now} partitions, but the state in {changelog or topics.state} was built on {before},"
        " so units have moved away from their state. Save the events with monitor record, publish them to a new"
        " topic, and start a new --group on it"
    )


async def create(admin: Any, name: str, partitions: int, settings: Mapping[str, str] = {}) -> None:
    """Create a topic, with up to three replicas. It is no error if another worker has just created the topic."""
    replicas = min(len((await _metadata(admin, []))["brokers"]), _REPLICAS)
    answer = await admin.create_topics([NewTopic(name, partitions, replicas, topic_configs=dict(settings))])
    ((_, code, *detail),) = answer.topic_errors
    if (error := errors.for_code(code)) in (errors.NoError, errors.TopicAlreadyExistsError):
        return
    cause = (detail or [None])[0] or error.__name__
    if error in REFUSED:
        raise ServiceError(f"this user lacks the right Create on the topic {name}; grant it, or create the topic")
    if error.retriable or error is errors.InvalidReplicationFactorError:
        raise error(name)
    if len(settings) == 1 or "cleanup.policy" not in settings:
        raise InputError(f"cannot create the topic {name}: {cause}")
    _log.warning("The cluster refuses the settings of %s (%s), so only its cleanup.policy is set.", name, cause)
    await create(admin, name, partitions, {"cleanup.policy": settings["cleanup.policy"]})


async def require(admin: Any, missing: Sequence[str]) -> None:
    """Refuse to go on if any topic is missing, and say which topics exist."""
    if missing:
        known = [name for name in await admin.list_topics() if not name.startswith("__")]
        raise InputError(f"there is no topic {missing[0]}; {choices(missing[0], known)}")


async def partition_counts(admin: Any, names: Sequence[str]) -> dict[str, int]:
    """Return the number of partitions of each of these topics that exists."""
    described = (await _metadata(admin, names))["topics"]
    for topic in described:
        if (error := errors.for_code(topic["error_code"])) is errors.TopicAuthorizationFailedError:
            raise error(topic["topic"])
        if error is errors.InvalidTopicError:
            raise InputError(f"{topic['topic']!r} cannot be a topic's name; use letters, digits, dots, _ and -")
    return {topic["topic"]: len(topic["partitions"]) for topic in described if topic["partitions"]}


async def partitions_of(connection: Connection, name: str) -> int:
    """Return the number of a topic's partitions, or 0 if the topic does not exist."""
    async with connection.admin() as admin:
        return (await partition_counts(admin, [name])).get(name, 0)


async def _warn_of_few_replicas(admin: Any, names: Sequence[str]) -> None:
    """Warn of topics with few replicas.

    A topic gets a replica on each broker that is up when it is created, which during an outage is too few.
    """
    for topic in (await _metadata(admin, names))["topics"]:
        count = min((len(partition["replicas"]) for partition in topic["partitions"]), default=_REPLICAS)
        if count < _REPLICAS:
            _log.warning(
                "%s has only %s, so losing as many brokers loses it. If the cluster has more, add replicas with"
                " kafka-reassign-partitions.",
                *(topic["topic"], counted(count, "replica")),
            )


async def _metadata(admin: Any, names: Sequence[str]) -> dict[str, Any]:
    """Ask for the metadata of some topics.

    aiokafka's own methods either list every topic, or create those that they ask for.
    """
    return (await admin._send_request(MetadataRequest(list(names), allow_auto_topic_creation=False))).to_object()


async def _cleanup_policies(admin: Any, names: Sequence[str]) -> dict[str, str]:
    """Return the cleanup.policy of each topic whose settings this user may see."""
    asked = [ConfigResource(ConfigResourceType.TOPIC, name, {"cleanup.policy": None}) for name in names]
    policies = {}
    for answer in await admin.describe_configs(asked):
        for code, _, _, name, entries in answer.resources:
            if errors.for_code(code) in REFUSED:
                _log.warning(
                    "This user lacks the right DescribeConfigs on %s, so its cleanup.policy is not checked.", name
                )
            elif code:
                raise errors.for_code(code)(name)
            elif entries:
                policies[name] = entries[0][1]
    return policies
