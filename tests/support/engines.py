"""The service's engine on a store, in this process, for tests that need no server."""

import json
import math

from monitor.evaluation.scorecard import summary
from monitor.service import export
from monitor.service.engine import Engine
from monitor.service.messages import Message
from monitor.service.settings import Settings
from monitor.service.sqlite import Store


class Plant:
    def __init__(self, model, folder=None, **settings):
        self.store = Store(folder)
        self.restart(model, **settings)

    def restart(self, model=None, **settings):
        self.settings = Settings([model], **settings) if model else self.settings
        self.engine = Engine(self.settings, self.store.journal)
        self.engine.restore(self.store.load())
        while self.engine.outdated:
            self.engine.rebuild(math.inf)
            self.post([])

    def post(self, events):
        arrived = self.settings.clock()
        self.engine.apply(
            Message(json.dumps(item).encode(), line, arrived=arrived) for line, item in enumerate(events, 1)
        )
        outcome = self.engine.finish()
        self.store.save(outcome.changed, outcome.updated)
        return outcome

    def predictions(self):
        return {unit: json.loads(record.prediction) for unit, record in self.store.load().items() if record.prediction}

    def journal(self):
        records = self.store.load().items()
        blocks = (
            block for unit, record in records for block in export.unit_lines(self.store.journal, unit, record.snapshot)
        )
        return [json.loads(line) for block in blocks for line in block.splitlines()]

    def scorecard(self):
        return summary({unit: record.scores for unit, record in self.store.load().items()})
