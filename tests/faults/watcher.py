"""Consumers that watch a changelog throughout, and then compare what they were told with what it finally holds."""

import collections
import threading
from concurrent.futures import ThreadPoolExecutor

from chromastream_client.batches import split_batches
from chromastream_client.locations import open_changelog
from pipelines.consumer import ColorView


class Watcher:
    def __init__(self, output):
        self._output = output
        self._seen = {}  # the view's coloring after each batch at which it has stood
        self._done = threading.Event()
        self._thread = ThreadPoolExecutor(1)
        self._watching = self._thread.submit(self._watch)

    def _watch(self):
        with ColorView(self._output) as view:
            while not self._done.is_set():
                if view.poll(timeout=0.05):
                    self._seen[view.batch_id] = dict(view)
            view.poll(timeout=0.2)
            self._seen[view.batch_id] = dict(view)

    def stop(self):
        self._done.set()
        self._thread.shutdown()

    def audit(self):
        """Counts of what the changelog holds, and of what it has lost, repeated or changed since the view saw it."""
        self.stop()
        self._watching.result()
        ids, events, colors, changed = collections.Counter(), 0, {}, 0
        with open_changelog(self._output) as changelog:
            for batch in (batch for chunk in changelog.chunks() for batch in split_batches(chunk)):
                ids[batch.id] += 1
                events += batch.stats["events"]
                colors |= zip(batch.deltas["vertex"].to_pylist(), batch.deltas["new_color"].to_pylist(), strict=True)
                colors = {vertex: color for vertex, color in colors.items() if color is not None}
                changed += self._seen.get(batch.id, colors) != colors
            letters = sum(table.num_rows for table in changelog.dead_letters())
        return {
            "batches": len(ids),
            "events": events,
            "dead letters": letters,
            "batches lost": changed + len({*range(max([*ids, *self._seen]) + 1)} - {*ids}),
            "batches repeated": ids.total() - len(ids),
        }
