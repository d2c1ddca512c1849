PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

NAMED_PARTS := optima suite paper-figures layouts small-packets tuning transfer generalisation near-bound levels examples \
	nr-loads nr-studies speed

.PHONY: demo test test-long test-bounds test-slow lint docs check-package check-package-light results stale leaderboards tables pictures \
	$(NAMED_PARTS)

demo: $(READY)
	$(BIN)/ofdma compare --seeds 3 --slots 500000 --out out/demo \
		--agents 'online-vi,decomposed-vi,mlwdf,rt-spd,round-robin,ppo(train_slots=100000,label=ppo-briefly-trained)'

test: $(READY)
	$(BIN)/pytest -n 2 --dist loadfile

test-long: $(READY)
	$(BIN)/pytest -n 2 --dist loadfile -m long

KERNEL_TESTS := $(addprefix tests/env/,channels nr phy simulator traffic network/test_physics.py) \
	$(patsubst %,tests/env/jit/test_%.py,bounds kernels random_draws thresholds) \
	$(patsubst %,tests/env/envs/test_%.py,actions any_sequence episodes info user_rows) \
	tests/agents/core tests/agents/test_networks.py::test_the_harness_and_an_agent_at_each_site_give_one_trajectory

test-bounds: $(READY)
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -n 2 --dist loadfile $(KERNEL_TESTS)

test-slow: $(READY)
	$(BIN)/pytest -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/python docs/site/build.py

check-package: $(READY)
	$(BIN)/python tests/check_package.py

check-package-light: $(READY)
	$(BIN)/python tests/check_package.py --light

PUBLISH = $(BIN)/python benchmarks/publish/results.py --rows '$(ROWS)'

# Only what a change has moved, or what is missing. PARTS and ROWS narrow it, and it resumes.
results: $(READY)
	$(PUBLISH) --parts '$(PARTS)'

stale: $(READY)
	$(PUBLISH) --parts '$(PARTS)' --list

# Each of these runs one part, whether or not it has moved.
$(NAMED_PARTS): $(READY)
	$(PUBLISH) --again --parts $@

board-%: $(READY)
	$(PUBLISH) --again --parts $*

leaderboards: $(READY)
	$(PUBLISH) --again --parts leaderboards

tables: $(READY)
	$(BIN)/python benchmarks/publish/write.py

references-%: $(READY)
	$(BIN)/python benchmarks/publish/references.py $*

pictures: $(READY)
	$(BIN)/python docs/pictures/draw.py

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet $(PIP_FLAGS) --constraint constraints.txt --editable '.[trainers,files,cluster,dev]'
	touch $@
