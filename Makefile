PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: demo test test-slow lint check-package check-package-light results

demo: $(READY)
	$(BIN)/ofdma compare --seeds 3 --slots 500000 --out out/demo \
		--agents 'online-vi,decomposed-vi,mlwdf,rt-spd,round-robin,ppo(train_slots=100000,label=ppo-briefly-trained)'

test: $(READY)
	$(BIN)/pytest -n 2 --dist loadfile

test-slow: $(READY)
	$(BIN)/pytest -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

check-package: $(READY)
	$(BIN)/python tests/check_package.py

check-package-light: $(READY)
	$(BIN)/python tests/check_package.py --light

# Each line makes one folder of benchmarks/results.
OTHERS := fast-vi,mlwdf,rt-spd,round-robin,water-filling,max-weight,proportional-fair,exp-rule,log-rule
ANY_CELL := decomposed-vi,$(OTHERS)
LARGE_CELL := decomposed-vi(train_slots=1000000,label=decomposed-vi),$(OTHERS)
TWO_USERS := optimal,online-vi,$(ANY_CELL)
ABLATIONS := ppo(shared_weights=false),ppo(reduce_variance=false,gamma=0.99,gae_lambda=0.95)
SHORT_PPO := ppo(train_slots=1000000,label=ppo)
leaderboard = $(BIN)/ofdma compare --scenario $(1) --seeds 3 --slots $(2) --out benchmarks/results/$(1) --agents

results: $(READY)
	$(call leaderboard,two-users,2000000) '$(TWO_USERS),ppo,ppo-stock,sac,td3,dqn,$(ABLATIONS)'
	$(call leaderboard,two-users-weighted,1000000) '$(TWO_USERS),$(SHORT_PPO)'
	$(call leaderboard,eight-users,1000000) '$(ANY_CELL),$(SHORT_PPO),ppo-stock'
	$(call leaderboard,pedestrian,1000000) 'online-vi,$(ANY_CELL),$(SHORT_PPO)'
	$(call leaderboard,xr-cell,200000) '$(LARGE_CELL),ppo(train_slots=500000,label=ppo)'
	$(call leaderboard,mixed-cell,200000) '$(LARGE_CELL),ppo(train_slots=250000,label=ppo)'
	$(BIN)/ofdma reproduce --out benchmarks/results/paper

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[deep,cluster,dev]'
	touch $@
