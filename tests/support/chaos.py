"""Killing a service at random moments, while events flow."""

import random
import time
from contextlib import suppress
from threading import Thread

from tests.support.commands import serving, wait_for
from tests.support.kafka import SAMPLES, replayed, stream, with_any_lateness


def chunks(events, count):
    return [events[len(events) * part // count : len(events) * (part + 1) // count] for part in range(count)]


def trickle(deployment, events, seconds):
    for chunk in chunks(events, 10):
        deployment.send(chunk)
        time.sleep(seconds / 10)


def disordered(tidy, chance):
    """Some readings come up to 2,000 messages late or twice, and some are first mistyped and then taken back."""
    arrivals = []
    for position, event in enumerate(tidy):
        fault, later = chance.random() if event["type"] == "reading" and event["time"] else 1, chance.uniform(1, 2000)
        if fault < 0.01:
            retraction = {"type": "retract", "unit": event["unit"], "time": event["time"], "of": "reading"}
            arrivals += [(position, event | {"values": {"vibration": 999}}), (position + later, retraction)]
        if 0.05 <= fault < 0.08:
            arrivals.append((position, event))
        arrivals.append((position + later if fault < 0.08 else position, event))
    return [event for _, event in sorted(arrivals, key=lambda arrival: arrival[0])]


def kill_workers(deployment, rounds, seed):
    """Every third worker dies while it restores, and the others amid their commits."""
    chance, tidy, during_restore = random.Random(seed), stream(60, 200, seed), 0
    events, model = disordered(tidy, chance), with_any_lateness(deployment.folder)
    deployment.create(deployment.input)
    for number, chunk in enumerate(chunks(events, rounds)):
        worker = deployment.worker(model=model)
        wait_for(lambda: any(word in worker.request("/readyz")[1] for word in ("restoring", "ready")), poll=0.01)  # noqa: B023
        if number % 3 == 1:
            during_restore += "restoring" in worker.request("/readyz")[1]
            worker.kill()
            deployment.send(chunk)
            continue
        (sender := Thread(target=trickle, args=(deployment, chunk, 1))).start()
        if not number:  # so that there is state to restore, however slow the machine
            wait_for(lambda: worker.get("/api/units"))  # noqa: B023
        time.sleep(chance.uniform(0.1, 1.1))
        worker.kill()
        sender.join()
    deployment.worker(model=model)
    return during_restore, deployment.assert_ends_like(events, model, tidy)


def kill_embedded(folder, rounds, seed):
    """A client sends each batch again until it has an answer."""
    chance, model = random.Random(seed), with_any_lateness(folder)
    events = disordered(stream(20, 200, seed), chance)
    batches = chunks(events, 60 * rounds)
    arguments = "serve", "--model", model, "--samples", SAMPLES, "--state-dir", folder / "state"

    def send(server):
        with suppress(AssertionError, OSError):
            while batches:
                server.post(batches[0])
                del batches[0]

    for number in range(rounds):
        with serving(folder, *arguments) as server:
            wait_for(lambda: server.request("/healthz")[0], poll=0.01)
            (sender := Thread(target=send, args=[server if number % 3 == 1 else server.ready()])).start()
            time.sleep(chance.uniform(0, 0.5))
        sender.join()
    with serving(folder, *arguments) as server:
        send(server.ready())
        assert {prediction["unit"]: prediction for prediction in server.get("/api/units")} == replayed(events, model)
