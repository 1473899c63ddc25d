"""`python -m pipelines.run`."""

from gpu_worker.commands.allocator import share_one_heap
from pipelines.run import main

share_one_heap()
raise SystemExit(main())
