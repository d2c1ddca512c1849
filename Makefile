PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: demo test test-long test-bounds test-slow lint check-package check-package-light results optima suite leaderboards paper-figures \
	layouts tuning transfer generalisation near-bound levels examples nr-studies nr-loads speed tables pictures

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

check-package: $(READY)
	$(BIN)/python tests/check_package.py

check-package-light: $(READY)
	$(BIN)/python tests/check_package.py --light

# Each leaderboard makes one folder of benchmarks/results, and its scores ship in the package.
OTHERS := fast-vi,mlwdf,rt-spd,round-robin,round-robin(skip_empty=true),water-filling,max-weight,proportional-fair,exp-rule,log-rule
ANY_CELL := decomposed-vi,$(OTHERS)
LARGE_CELL := decomposed-vi(train_slots=1000000,label=decomposed-vi),tuned-rule,$(OTHERS)
TWO_USERS := optimal,online-vi,tuned-rule,$(ANY_CELL),ppo
# Both forms, and ppo on ranges of cells, would by default train for less than the ppo that they are set beside.
PPO_SLOTS := 3000000
ABLATIONS := ppo(reduce_variance=false,train_slots=$(PPO_SLOTS)),ppo(per_user=false,train_slots=$(PPO_SLOTS))
EIGHT_USERS := optimal,tuned-rule,$(ANY_CELL),ppo
SEEING_BITS := packet-index,ppo(priorities=true)
MIXED := $(LARGE_CELL),ppo,ppo(observe_bits=true),$(SEEING_BITS)
COORDINATED := tuned-rule,interference-pricing,wmmse,ppo
tuned = $(1)(margin_db=tuned)
NR_RULES := $(call tuned,log-rule),$(call tuned,proportional-fair)
NR_OTHERS := $(call tuned,mlwdf),$(call tuned,exp-rule),$(call tuned,rt-spd),$(call tuned,water-filling),$(call tuned,max-weight)
NR_AGENTS := ppo,td3,tuned-rule,fast-vi,$(NR_RULES),$(NR_OTHERS),round-robin(skip_empty=true,margin_db=tuned),log-rule
NR_BOARDS := nr-xr nr-files nr-mixed
BOARDS := two-users two-users-weighted eight-users eight-users-penalty pedestrian xr-cell mixed-cell seven-cells $(NR_BOARDS)
board-two-users: AGENTS = $(TWO_USERS),ppo-stock,sac,td3,dqn
board-two-users-weighted: AGENTS = $(TWO_USERS)
board-eight-users: AGENTS = $(EIGHT_USERS),ppo-stock,td3,$(ABLATIONS)
board-eight-users-penalty: AGENTS = $(EIGHT_USERS)
board-pedestrian: AGENTS = online-vi,tuned-rule,$(ANY_CELL),ppo
board-xr-cell: AGENTS = $(MIXED),td3
board-mixed-cell: AGENTS = $(MIXED)
board-seven-cells: AGENTS = $(COORDINATED),reuse-3,$(ANY_CELL)
$(NR_BOARDS:%=board-%): AGENTS = $(NR_AGENTS)
$(NR_BOARDS:%=board-%) board-two-users board-two-users-weighted: SLOTS = 500000
board-eight-users board-eight-users-penalty board-pedestrian: SLOTS = 1000000
board-xr-cell board-mixed-cell: SLOTS = 200000
board-seven-cells: SLOTS = 100000
board-xr-cell board-mixed-cell rows-xr-cell rows-mixed-cell: BOUND = --bound

RESULTS := benchmarks/results
WORK := out/results
STUDIES := layouts tuning transfer generalisation near-bound levels examples nr-loads nr-studies

# Nothing is carried over. After an interrupt, make the remaining parts by name, and then `tables`.
results: $(READY)
	rm -rf $(RESULTS) $(WORK)
	$(MAKE) --jobs 1 optima speed suite leaderboards paper-figures $(STUDIES) tables

tables: $(READY)
	$(BIN)/python benchmarks/publish/write.py

optima: $(READY)
	$(BIN)/python -m ofdma_agents.exact.ship

leaderboards: $(BOARDS:%=board-%)

ship_and_pin = cp $(RESULTS)/$*/results.json benchmarks/ofdma_bench/published/$*.json \
	&& $(BIN)/python benchmarks/publish/pins.py $*

board-%: $(READY)
	$(BIN)/ofdma compare --scenario $* --seeds 3 --slots $(SLOTS) --out $(RESULTS)/$* --agents '$(AGENTS)' $(BOUND)
	$(ship_and_pin)

# Only the agents in ROWS, after a change that can have moved no other.
rows-%: $(READY)
	$(BIN)/python benchmarks/publish/rows.py $* '$(ROWS)' $(BOUND)
	$(ship_and_pin)

# All of its rows, or only those in ROWS.
suite: $(READY)
	$(BIN)/python benchmarks/publish/suite_rows.py '$(ROWS)'

references-%: $(READY)
	$(BIN)/python benchmarks/publish/references.py $*

# Runs an ofdma command, and keeps what it prints as JSON only if it succeeds.
kept = mkdir -p $(WORK) $(dir $(RESULTS)/$(1)) && $(BIN)/ofdma $(2) --json > $(WORK)/$(notdir $(1)).json \
	&& mv $(WORK)/$(notdir $(1)).json $(RESULTS)/$(1).json

speed: $(READY)
	$(call kept,speed/steps,speed)
	$(call kept,speed/tasks,speed --tasks)

LAYOUTS := --scenario seven-cells --sweep 'layout_seed=[1,2]' --agents '$(COORDINATED),fast-vi,max-weight'

layouts: $(READY)
	$(call kept,layouts,compare $(LAYOUTS) --seeds 2 --slots 60000 --out $(WORK)/layouts)

examples: $(READY)
	$(BIN)/python benchmarks/publish/examples.py

paper-figures: $(READY)
	$(BIN)/ofdma reproduce --out $(RESULTS)/paper

# On seeds that no leaderboard uses: two agents beside their neighbours, and ppo in cells of no leaderboard.
neighbours = $(1),$(1)(gamma=0.9),$(1)(learning_rate=7e-4)
NEIGHBOURS := $(call neighbours,sac),$(call neighbours,dqn)
SEVEN_USERS := --scenario eight-users --set users=7 --set packet_bits=360000
tune = $(BIN)/ofdma compare --seed 1 --seeds 3 --slots 200000 --out $(WORK)/tuning/$(1) --agents '$(2)' $(3) \
	&& mkdir -p $(RESULTS)/tuning && cp $(WORK)/tuning/$(1)/seeds.csv $(RESULTS)/tuning/$(1).csv

tuning: $(READY)
	$(call tune,two-users,$(NEIGHBOURS))
	$(call tune,seven-users,ppo,$(SEVEN_USERS))
	$(call tune,xr-cell,ppo,--scenario xr-cell --set users=9 --set snr_db=10.7)
	$(call tune,mixed-cell,ppo,--scenario mixed-cell --set snr_db=19 --set path_loss_exponent=3.6)

# One policy from seven users, in cells that are offered as many bits in all.
TRANSFER := --scenario eight-users --seeds 3 --slots 200000 --agents '$(WORK)/transfer(label=policy),mlwdf,water-filling'
transfer_to = $(call kept,transfer/$(1)-users,compare $(TRANSFER) --set users=$(1) --set packet_bits=$(2))

transfer: $(READY)
	$(BIN)/ofdma train ppo $(SEVEN_USERS) --out $(WORK)/transfer
	$(call transfer_to,4,630000)
	$(call transfer_to,16,157500)
	$(call transfer_to,32,78750)

# One policy from a range of cells and one from a single cell, in cells that neither has seen.
RANGES := --randomize 'snr_db=[11,17]' --randomize 'arrival_rate=[10,30]' --randomize 'weights=[1,4]' \
	--randomize 'mean_gain_db=[-8,4]'
UNSEEN := --scenario eight-users-penalty --set snr_db=15 --seeds 3 --slots 200000 \
	--sweep 'weights=[1,[1,1,1,1,4,4,4,4]]' --sweep 'mean_gain_db=[0,[3,-6,3,-6,3,-6,3,-6]]' \
	--agents '$(WORK)/many-cells(label=many-cells),$(WORK)/one-cell(label=one-cell),water-filling,mlwdf'

generalisation: $(READY)
	$(BIN)/ofdma train ppo --scenario eight-users-penalty $(RANGES) --train-slots $(PPO_SLOTS) --out $(WORK)/many-cells
	$(BIN)/ofdma train ppo --scenario eight-users-penalty --out $(WORK)/one-cell
	$(call kept,generalisation,compare $(UNSEEN))

# Two cells that no board and no tuning used. Each agent is trained once.
near-bound-xr-cell: CELL = --scenario xr-cell --set users=12 --set traffic.bits_per_s=25e6
near-bound-xr-cell: SLOTS = 200000
# Its power follows the luck of a few large files. A shorter run misses the budget by more than is corrected for.
near-bound-mixed-cell: SLOTS = 600000
near-bound-mixed-cell: CELL = --scenario mixed-cell --set snr_db=17 --set path_loss_exponent=3.3

near-bound: near-bound-xr-cell near-bound-mixed-cell

near-bound-%: $(READY)
	$(BIN)/ofdma train packet-index $(CELL) --seed 2 --out $(WORK)/$@/packet-index
	$(BIN)/ofdma train 'ppo(priorities=true)' $(CELL) --seed 2 --out $(WORK)/$@/ppo
	$(call kept,near-bound/$*,compare $(CELL) --bound --seed 2 --seeds 3 --slots $(SLOTS) \
		--agents '$(WORK)/$@/packet-index(label=packet-index)$(COMMA)$(WORK)/$@/ppo(label=ppo)')

# Each dataset's two scores are those of the agent and of its levels form.
record_levels = for agent in $(2); do \
	$(BIN)/ofdma record $$agent --scenario $(1) --episodes 1 --slots 200000 --out $(WORK)/levels \
	&& cp $(WORK)/levels/ofdma/$(1)/$$agent-v0/data/metadata.json $(RESULTS)/levels/$(1)-$$agent.json || exit; done

levels: $(READY)
	rm -rf $(WORK)/levels && mkdir -p $(RESULTS)/levels
	$(call record_levels,two-users,optimal fast-vi decomposed-vi)
	$(call record_levels,eight-users,optimal fast-vi)
	$(call record_levels,xr-cell,fast-vi)
	$(call record_levels,mixed-cell,fast-vi)

COMMA := ,
CAPACITY_USERS := 6,7,8,9,10
CAPACITY_RULES := $(call tuned,log-rule),log-rule,proportional-fair

# Each of the two is trained once on a preset, and scored at other loads, on drops that no board has.
$(WORK)/nr/%/agent.json: $(READY)
	$(BIN)/ofdma train $(notdir $*) --scenario $(patsubst %/,%,$(dir $*)) --seed 1 --out $(@D)

trained_pair = $(WORK)/nr/$(1)/ppo(label=ppo),$(WORK)/nr/$(1)/tuned-rule(label=tuned-rule)
other_loads = $(call kept,nr-loads/$(1),compare --scenario $(1) --sweep '$(2)' --seed 1 --seeds 3 --slots 300000 \
	--agents '$(call trained_pair,$(1))')

nr-loads: $(foreach board,$(NR_BOARDS),$(WORK)/nr/$(board)/ppo/agent.json $(WORK)/nr/$(board)/tuned-rule/agent.json)
	$(call other_loads,nr-xr,traffic.bits_per_s=[24e6$(COMMA)34e6])
	$(call other_loads,nr-files,traffic.interval_s=[0.25$(COMMA)0.17])
	$(call other_loads,nr-mixed,mean_gain_db=[3$(COMMA)-3])

study = $(BIN)/ofdma $(1) --seed 1 --out $(WORK)/$(1) $(2) && mkdir -p $(RESULTS)/nr-studies \
	&& cp $(WORK)/$(1)/$(1).csv $(WORK)/$(1)/$(1).png $(RESULTS)/nr-studies

nr-studies: $(WORK)/nr/nr-xr/ppo/agent.json
	$(call study,capacity,--users $(CAPACITY_USERS) --agents '$(<D)(label=ppo)$(COMMA)$(CAPACITY_RULES)')
	$(call study,throughput)
	$(call study,files)

pictures: $(READY)
	$(BIN)/python docs/pictures/draw.py

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet $(PIP_FLAGS) --constraint constraints.txt --editable '.[trainers,files,cluster,dev]'
	touch $@
