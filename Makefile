# `make demo` and `make test` set up all that they need. Labs need root, so they use sudo.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
SUDO := $(if $(filter 0,$(shell id -u)),,sudo --preserve-env=CI,QOSPF_SAMPLES)
# Root must not leave files of its own in the checkout.
AS_ROOT := $(if $(SUDO),$(SUDO) env PYTHONDONTWRITEBYTECODE=1 HYPOTHESIS_STORAGE_DIRECTORY=/tmp/qospf-hypothesis)
INSTALL := scripts/install-packages
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

# An environment keeps the Python that made it, so another could only be ignored.
ifeq ($(origin PYTHON) $(filter clean,$(MAKECMDGOALS))$(wildcard $(BIN)/pip),command line $(BIN)/pip)
ifneq ($(shell $(PYTHON) --version),$(shell $(BIN)/python --version))
$(error .venv has another Python than $(PYTHON); run 'make clean' first)
endif
endif

.PHONY: demo test test-slow test-seeds test-vm test-pythons test-hosts test-deploy deb storms fuzz lint bench packages peers compiled clean

demo: packages .venv/installed compiled
	$(AS_ROOT) $(BIN)/qospf demo

test: packages peers lint compiled
	$(AS_ROOT) $(BIN)/pytest --numprocesses 4 --dist loadfile --no-loadscope-reorder -p no:cacheprovider -m 'not (more_seeds or slow)' $(ARGS)

test-slow: packages peers .venv/installed-dev compiled
	$(AS_ROOT) $(BIN)/pytest --numprocesses 3 -p no:cacheprovider -m slow $(ARGS)

test-seeds: .venv/installed-dev
	$(BIN)/pytest --numprocesses auto -p no:cacheprovider -m more_seeds $(ARGS)

# Debian's stock kernel has GRED, fq_codel and netem, and is older than most.
test-vm: packages .venv/installed-dev compiled
	@$(INSTALL) qemu-system-x86 busybox-static kmod
	$(AS_ROOT) scripts/in-vm $(BIN)/pytest -p no:cacheprovider tests/vm $(ARGS)

# asyncio and uvloop change from one Python to the next.
test-pythons: packages
	scripts/test-pythons $(AS_ROOT)

test-hosts: packages peers .venv/installed-dev compiled
	$(AS_ROOT) $(BIN)/python -m tests.hosts $(ARGS)

# Real podman, systemd, netlab and Prometheus. It makes its own base images, and pulls none.
test-deploy: packages .venv/installed-dev compiled
	@$(INSTALL) podman runc buildah mmdebstrap systemd-container prometheus sudo
	@$(PIP) --editable '.[netlab]'
	$(AS_ROOT) $(BIN)/python -m tests.deploy.images
	$(AS_ROOT) $(BIN)/pytest --numprocesses 4 --dist loadgroup -p no:cacheprovider tests/deploy $(ARGS)

deb:
	@$(INSTALL) binutils python3 python3-pip python3-venv
	scripts/build-deb dist

storms: .venv/installed-dev
	$(BIN)/python -m tests.storms $(ARGS)

fuzz: .venv/installed-dev
	@$(PIP) --editable '.[fuzz]'
	$(BIN)/python -m tests.fuzz $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: packages peers .venv/installed-dev compiled
	$(AS_ROOT) $(BIN)/python -m benchmarks $(ARGS)

packages:
	@$(INSTALL) nftables iproute2

peers:
	@$(INSTALL) frr bird2 tshark chromium git systemd iputils-ping iptables iperf3 traceroute

# Otherwise every daemon of a lab may compile the package for itself.
compiled: .venv/installed
	@$(BIN)/python -m compileall -q qospf

$(BIN)/pip:
	@command -v $(PYTHON) >/dev/null || $(INSTALL) python3
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "qospf needs Python 3.11 or later; try: make PYTHON=python3.11")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || $(INSTALL) $(notdir $(PYTHON))-venv
	@echo "Making a virtual environment in .venv"
	@$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing qospf and its Python dependencies into .venv"
	@$(PIP) --editable .
	@touch $@

.venv/installed-dev: .venv/installed
	@echo "Installing the test and lint tools into .venv"
	@$(PIP) --editable '.[all,dev]'
	@touch $@

clean:
	rm -rf .venv .vm dist .mypy_cache .ruff_cache .import_linter_cache .hypothesis .pytest_cache
