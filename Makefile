PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: demo test test-bounds test-slow lint check-package check-package-light results optima leaderboards paper-figures tuning transfer generalisation levels pictures

demo: $(READY)
	$(BIN)/ofdma compare --seeds 3 --slots 500000 --out out/demo \
		--agents 'online-vi,decomposed-vi,mlwdf,rt-spd,round-robin,ppo(train_slots=100000,label=ppo-briefly-trained)'

test: $(READY)
	$(BIN)/pytest -n 2 --dist loadfile

test-bounds: $(READY)
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -n 2 --dist loadfile tests/env tests/agents/core

test-slow: $(READY)
	$(BIN)/pytest -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check-package: $(READY)
	$(BIN)/python tests/check_package.py

check-package-light: $(READY)
	$(BIN)/python tests/check_package.py --light

# Each leaderboard makes one folder of benchmarks/results, and its scores ship in the package.
OTHERS := fast-vi,mlwdf,rt-spd,round-robin,round-robin(skip_empty=true),water-filling,max-weight,proportional-fair,exp-rule,log-rule
ANY_CELL := decomposed-vi,$(OTHERS)
LARGE_CELL := decomposed-vi(train_slots=1000000,label=decomposed-vi),tuned-rule,$(OTHERS)
TWO_USERS := optimal,online-vi,tuned-rule,$(ANY_CELL),ppo
ABLATIONS := ppo(reduce_variance=false),ppo(per_user=false)
TWO_USERS_BOARD := $(TWO_USERS),ppo-stock,sac,td3,dqn
WEIGHTED_BOARD := $(TWO_USERS)
PENALTY_BOARD := optimal,tuned-rule,$(ANY_CELL),ppo
EIGHT_USERS_BOARD := $(PENALTY_BOARD),ppo-stock,td3,$(ABLATIONS)
PEDESTRIAN_BOARD := online-vi,tuned-rule,$(ANY_CELL),ppo
MIXED_BOARD := $(LARGE_CELL),ppo,ppo(observe_bits=true)
XR_BOARD := $(MIXED_BOARD),td3
leaderboard = $(BIN)/ofdma compare --scenario $(1) --seeds 3 --slots $(2) --out benchmarks/results/$(1) --agents '$(3)' \
	&& cp benchmarks/results/$(1)/results.json benchmarks/ofdma_bench/published/$(1).json

results: optima leaderboards paper-figures

optima: $(READY)
	$(BIN)/python -m ofdma_agents.exact.ship

leaderboards: $(READY)
	$(call leaderboard,two-users,500000,$(TWO_USERS_BOARD))
	$(call leaderboard,two-users-weighted,500000,$(WEIGHTED_BOARD))
	$(call leaderboard,eight-users,1000000,$(EIGHT_USERS_BOARD))
	$(call leaderboard,eight-users-penalty,1000000,$(PENALTY_BOARD))
	$(call leaderboard,pedestrian,1000000,$(PEDESTRIAN_BOARD))
	$(call leaderboard,xr-cell,200000,$(XR_BOARD))
	$(call leaderboard,mixed-cell,200000,$(MIXED_BOARD))

paper-figures: $(READY)
	$(BIN)/ofdma reproduce --out benchmarks/results/paper

# On seeds that no leaderboard uses: two agents beside their neighbours, and ppo in cells of no leaderboard.
neighbours = $(1),$(1)(gamma=0.9),$(1)(learning_rate=7e-4)
NEIGHBOURS := $(call neighbours,sac),$(call neighbours,dqn)
SEVEN_USERS := --scenario eight-users --set users=7 --set packet_bits=360000
tune = $(BIN)/ofdma compare --seed 1 --seeds 3 --slots 200000 --out out/tuning/$(1) --agents '$(2)' $(3)

tuning: $(READY)
	$(call tune,two-users,$(NEIGHBOURS))
	$(call tune,seven-users,ppo,$(SEVEN_USERS))
	$(call tune,xr-cell,ppo,--scenario xr-cell --set users=9 --set snr_db=10.7)
	$(call tune,mixed-cell,ppo,--scenario mixed-cell --set snr_db=19 --set path_loss_exponent=3.6)

# One policy from seven users, in cells that are offered as many bits in all.
transfer_to = $(BIN)/ofdma compare --scenario eight-users --set users=$(1) --set packet_bits=$(2) \
	--seeds 3 --slots 200000 --agents out/transfer,mlwdf,water-filling

transfer: $(READY)
	$(BIN)/ofdma train ppo $(SEVEN_USERS) --out out/transfer
	$(call transfer_to,4,630000)
	$(call transfer_to,16,157500)
	$(call transfer_to,32,78750)

# One policy from a range of cells and one from a single cell, in cells that neither has seen.
RANGES := --randomize 'snr_db=[11,17]' --randomize 'arrival_rate=[10,30]' --randomize 'weights=[1,4]' \
	--randomize 'mean_gain_db=[-8,4]'

generalisation: $(READY)
	$(BIN)/ofdma train ppo --scenario eight-users-penalty $(RANGES) --out out/many-cells
	$(BIN)/ofdma train ppo --scenario eight-users-penalty --out out/one-cell
	$(BIN)/ofdma compare --scenario eight-users-penalty --set snr_db=15 --seeds 3 --slots 200000 \
		--sweep 'weights=[1,[1,1,1,1,4,4,4,4]]' --sweep 'mean_gain_db=[0,[3,-6,3,-6,3,-6,3,-6]]' \
		--agents out/many-cells,out/one-cell,water-filling,mlwdf --out out/generalisation

# Each dataset's two scores are those of the agent and of its levels form.
record_levels = for agent in $(2); do \
	$(BIN)/ofdma record $$agent --scenario $(1) --episodes 1 --slots 200000 --out out/levels || exit; done

levels: $(READY)
	$(call record_levels,two-users,optimal fast-vi decomposed-vi)
	$(call record_levels,eight-users,optimal fast-vi)
	$(call record_levels,xr-cell,fast-vi)
	$(call record_levels,mixed-cell,fast-vi)

pictures: $(READY)
	$(BIN)/python docs/pictures/draw.py

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet $(PIP_FLAGS) --constraint constraints.txt --editable '.[trainers,files,cluster,dev]'
	touch $@
