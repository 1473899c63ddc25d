"""`python -m pipelines.generate`."""

from pipelines.generate import main

raise SystemExit(main())
