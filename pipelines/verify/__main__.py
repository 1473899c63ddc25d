"""`python -m pipelines.verify`."""

from pipelines.verify import main

raise SystemExit(main())
