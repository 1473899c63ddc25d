"""Inputs that do not run out before the faults do, with a bad row now and then."""

import json

from kafka import KafkaProducer

from chromastream_client.kafka.address import KafkaAddress
from tests.model import SECOND, random_events

_BAD_EVERY = 37


class Log:
    flags = ()

    def __init__(self, path, seed, events):
        self.location, self.events, self.dead_letters = str(path), events, len(range(0, events, _BAD_EVERY))
        lines = ["src,dst,op,time"]
        for row, (src, dst, op, time) in enumerate(random_events(seed, events, 60, disorder=9)):
            lines += [f"{src},{dst},{op.name.lower()},{time // SECOND}", *["a,b,unheard,0"] * (row % _BAD_EVERY == 0)]
        path.write_text("\n".join(lines))

    def grow(self):
        """It is all there from the start."""

    def close(self):
        """Nothing is open."""


class Topic:
    flags = ("--stop-at-end",)  # for the last run

    def __init__(self, location, seed):
        self.location, self.events, self.dead_letters = location, 0, 0
        self._address = KafkaAddress.parse(location)
        self._producer = KafkaProducer(bootstrap_servers=list(self._address.servers))
        self._rows = random_events(seed, 5000, 60, disorder=9)

    def grow(self):
        for _ in range(15):
            lap, row = divmod(self.events, len(self._rows))
            src, dst, op, time = self._rows[row]
            event = {"src": src, "dst": dst, "op": op.name.lower(), "time": lap * len(self._rows) + time // SECOND}
            self._producer.send(self._address.topic, json.dumps(event).encode(), key=min(src, dst).encode())
            if self.events % _BAD_EVERY == 0:
                self._producer.send(self._address.topic, b"not JSON")
                self.dead_letters += 1
            self.events += 1
        self._producer.flush()

    def close(self):
        self._producer.close()
