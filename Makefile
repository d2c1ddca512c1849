PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: demo test test-slow lint check-package results

demo: $(READY)
	$(BIN)/ofdma compare --seeds 3 --slots 500000 --out out/demo \
		--agents 'online-vi,decomposed-vi,mlwdf,rt-spd,round-robin,ppo(train_slots=200000,label=ppo-briefly-trained)'

test: $(READY)
	$(BIN)/pytest -n 2 --dist loadfile

test-slow: $(READY)
	$(BIN)/pytest -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[deep,cluster,dev]'
	touch $@
