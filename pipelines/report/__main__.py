"""`python -m pipelines.report`."""

from pipelines.report import main

raise SystemExit(main())
