"""`python -m pipelines.run`."""

from pipelines.run import main

raise SystemExit(main())
