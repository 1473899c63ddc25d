PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
RUN := $(BIN)/python
NATIVE := CMakeLists.txt $(shell find gpu_worker/native -type f)
CPP := $(shell find benchmarks gpu_worker tests -regex '.*\.\(cpp\|hpp\|cu\|cuh\)')
BENCHMARKS := quality dimacs constraints models engine stalls library bus pipeline memory logs recovery kafka flink partitions scaling algorithms

export PATH := $(abspath $(BIN)):$(PATH)

.PHONY: help install demo live flink cluster debezium test lint format faults bench bench-full clean

help: ## list these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-11s %s\n", $$1, $$2 }' Makefile

install: $(VENV)/.built ## install the product into .venv, editable

demo: install ## color a generated log, verify the changelog and draw a report
	@mkdir -p demo
	$(RUN) -m pipelines.generate social --output demo/social.csv
	$(RUN) -m pipelines.run --input demo/social.csv --output demo/out --batch-size 500 --overwrite
	$(RUN) -m pipelines.verify --input demo/social.csv --changelog demo/out
	$(RUN) -m pipelines.tail demo/out --colors | head -n 6
	$(RUN) -m pipelines.report demo/out --output demo/report.html

live: install ## start a broker, the pipeline and a replay, and watch the deltas
	@infra/system-tools broker
	$(RUN) -m infra.live

flink: install $(VENV)/.dev ## run a replay through a Flink cluster, Beam workers, a broker and an MPI pool
	@infra/system-tools broker flink
	$(RUN) -m infra.cluster

cluster: flink

debezium: install ## color a PostgreSQL table through Debezium, and read the colors with kcat
	@infra/system-tools broker debezium
	$(RUN) -m infra.debezium

test: install $(VENV)/.dev ## run the tests; pass pytest's arguments as ARGS=...
	@infra/system-tools broker flink prism tests
	@$(RUN) -m infra.prism >/dev/null
	$(RUN) -m pytest -n 2 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: install $(VENV)/.dev ## check style and types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	@$(BIN)/clang-format --dry-run --Werror $(CPP)

format: $(VENV)/.dev ## format the Python and C++ sources
	$(BIN)/ruff check --fix-only --quiet .
	$(BIN)/ruff format .
	@$(BIN)/clang-format -i $(CPP)

faults: install $(VENV)/.dev ## survive at least 200 crashes and other faults, and then those of Kafka and Flink clusters
	@infra/system-tools broker flink
	$(RUN) -m tests.faults
	$(RUN) -m pytest -v tests/faults/brokers.py
	$(RUN) -m tests.faults.flink

bench: install $(VENV)/.dev ## measure against the peers, quickly
	@infra/system-tools broker flink benchmarks
	@set -e; for name in $(BENCHMARKS); do printf '\n== %s\n' $$name; $(RUN) -m benchmarks.$$name $(ARGS); done

bench-full: ## the same at full size, which takes about an hour and 20 GB of memory
	@$(MAKE) --no-print-directory bench ARGS=--full

clean: ## remove all that the other targets made
	rm -rf $(VENV) .cache build demo

$(RUN):
	@infra/system-tools build
	$(PYTHON) -m venv $(VENV)

# Building without isolation lets a change to one C++ file reuse the rest of the last build.
$(VENV)/.built: pyproject.toml $(NATIVE) | $(RUN)
	$(RUN) -m pip install --quiet scikit-build-core nanobind cmake ninja
	$(RUN) -m pip install --quiet --no-build-isolation --editable . $(BUILD_FLAGS)
	@touch $@

$(VENV)/.dev: pyproject.toml | $(RUN)
	$(RUN) -m pip install --quiet --upgrade 'pip>=25.1'
	$(RUN) -m pip install --quiet --group dev
	@touch $@
