"""`python -m pipelines.tail`."""

from pipelines.tail import main

raise SystemExit(main())
