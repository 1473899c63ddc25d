"""`python -m pipelines.compare`."""

from pipelines.compare import main

raise SystemExit(main())
