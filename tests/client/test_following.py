"""A view that tells of each batch: by a callback, or to `async for`."""

import asyncio

import pytest

from chromastream_client import ChromastreamError, ColorView
from tests.changelogs import Writer
from tests.client.test_view import catch_up, location  # noqa: F401

pytestmark = pytest.mark.timeout(120)


def test_a_callback_sees_the_coloring_after_each_later_batch_once(location):  # noqa: F811
    seen = []

    def note(batch):
        seen.append((batch.id, view.batch_id, dict(view)))
        if batch.id == 2:
            raise ZeroDivisionError

    with Writer(location) as writer:
        writer.write(9)
        with ColorView(location) as early:
            catch_up(early, writer)
        view = ColorView(location, on_batch=note)
        writer.write(9, 9, 0, 9)
        with view:
            with pytest.raises(ZeroDivisionError):
                catch_up(view, writer)
            catch_up(view, writer)
    assert seen == [(number, number, writer.history[number]) for number in range(1, 5)]


def test_async_iteration_yields_every_batch_through_timeouts_and_ends_at_close(location):  # noqa: F811
    async def follow(view, seen):
        async for batch in view:
            assert view == writer.history[batch.id]
            seen.append(batch.id)

    async def main():
        seen = []
        async with ColorView(location) as view:
            for _ in range(6):
                writer.write(9, 9)
                with pytest.raises(TimeoutError):
                    await asyncio.wait_for(follow(view, seen), 0.03)
            task = asyncio.create_task(follow(view, seen))
            writer.write(9)
            while len(seen) < 13:
                assert not task.done(), task.result()
                await asyncio.sleep(0.01)
        await task
        return seen

    with Writer(location) as writer:
        assert asyncio.run(main()) == list(range(13))


def test_async_iteration_raises_the_reader_s_errors(tmp_path):
    async def follow():
        return [batch async for batch in view]

    with Writer(tmp_path) as writer:
        writer.write(9)
    view = ColorView(tmp_path)
    with Writer(tmp_path, run="two", discard=True), pytest.raises(ChromastreamError, match="overwritten by a new run"):
        asyncio.run(follow())
    with pytest.raises(ChromastreamError, match="on_batch must be a plain function"):
        ColorView(tmp_path, on_batch=follow)
