"""A user's Beam program: it follows growing files of JSON events, and colors them twice, with ids and without.

python user_pipeline.py FOLDER [Beam's options]
"""

import json
import sys
import time
from pathlib import Path

import apache_beam as beam
from apache_beam.io.restriction_trackers import OffsetRange, OffsetRestrictionTracker
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.utils.timestamp import Duration

from operators import ColorGraph


class Lines(beam.RestrictionProvider):
    def initial_restriction(self, _path):
        return OffsetRange(0, 1 << 60)

    def create_tracker(self, restriction):
        return OffsetRestrictionTracker(restriction)

    def restriction_size(self, _path, _restriction):
        return 1


class Follow(beam.DoFn):
    """After a failure it goes back to its last checkpoint, or without one to the start."""

    LINES = beam.DoFn.RestrictionParam(Lines())

    @beam.DoFn.unbounded_per_element()
    def process(self, path, tracker=LINES):
        start = tracker.current_restriction().start
        time.sleep(0.05)  # Flink may ignore the delay below
        for number, line in enumerate(Path(path).read_text().split("\n")[start:-1], start):
            if not tracker.try_claim(number):
                return
            yield json.loads(line)
        tracker.defer_remainder(Duration(0))


def main(folder, arguments):
    with beam.Pipeline(options=PipelineOptions([*arguments, "--streaming"])) as pipeline:
        events = pipeline | beam.Create(sorted(map(str, folder.glob("*.jsonl")))) | beam.ParDo(Follow())
        settings = {"batch_size": 200, "device": "cpu", "threads": 1}
        events | "With ids" >> ColorGraph(folder / "with-ids", ids=lambda event: event["id"], **settings)
        events | "Without" >> ColorGraph(folder / "without-ids", **settings)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
