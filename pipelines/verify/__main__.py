"""`python -m pipelines.verify`."""

from gpu_worker.commands.allocator import share_one_heap
from pipelines.verify import main

share_one_heap()
raise SystemExit(main())
