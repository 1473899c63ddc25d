"""Times a lone event on its way through a live run."""

import subprocess
import time

import pyarrow as pa

from operators.kafka.event_producer import EventProducer
from pipelines.consumer import ColorView
from schemas.errors import ChromastreamError
from schemas.events import EVENTS


def lone_event(
    vertex: str, pause: float, producer: EventProducer, view: ColorView, run: subprocess.Popen[bytes]
) -> float:
    """The seconds from an event, after a pause, until the view has its vertex."""
    time.sleep(pause)
    began = time.monotonic()
    producer.publish(pa.table([[vertex], [f"{vertex}'s neighbor"], [0], [time.time_ns() // 1000]], schema=EVENTS))
    while vertex not in view:
        if run.poll() is not None:
            raise ChromastreamError("the run has ended")
        view.poll(0.1)
    return time.monotonic() - began
