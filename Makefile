.PHONY: run demo test test-world test-faults test-browser test-alerts test-kamailio test-kannel deb pin-release drill bench lint tools

run: tools
	cargo run --locked -- serve

demo: tools
	cargo run --locked -- demo

test: tools
	cargo test --locked

test-world:
	@deploy/install-tools compiler
	WORLD_EVENTS=10000000 cargo test --locked --release --lib call::world -- --nocapture

test-faults:
	@deploy/install-tools compiler
	FAULT_SEEDS=1000 cargo test --locked --release --lib under_faults -- --nocapture

test-browser: tools tests/browser/node_modules
	@deploy/install-tools chromium
	cargo build --locked
	cd tests/browser && node --test console.test.mjs

test-alerts: tools
	@deploy/install-tools promtool
	promtool test rules deploy/monitoring/alerts.test.yml
	cargo test --locked --test promtool

test-kamailio: tools
	@deploy/install-tools kamailio
	cargo test --locked --test kamailio

test-kannel: tools
	@deploy/install-tools kannel
	cargo test --locked --test kannel

bench:
	@deploy/install-tools compiler postgres
	cargo run --locked --release -- bench

deb:
	deploy/debian/build

pin-release: tools
	RELEASE="$(RELEASE)" PROGRAM="$(PROGRAM)" cargo test --locked --test pin

drill:
	@deploy/install-tools compiler postgres cluster
	cargo build --locked --release
	python3 deploy/cluster/drill.py target/release/lrf

tests/browser/node_modules: tests/browser/package-lock.json
	@deploy/install-tools node
	cd tests/browser && npm ci --no-audit --no-fund && touch node_modules

lint: tests/browser/node_modules
	@deploy/install-tools compiler shellcheck python-linters
	~/.cache/lrf/linters/bin/ruff check --no-cache --line-length 120 --select E,F,B,I,ANN deploy
	~/.cache/lrf/linters/bin/ruff check --no-cache --line-length 130 --select E,F,B,I tests/proj
	~/.cache/lrf/linters/bin/mypy --strict --cache-dir target/mypy deploy
	tests/browser/node_modules/.bin/eslint --config tests/browser/eslint.config.mjs --max-warnings 0 src tests/browser
	tests/browser/node_modules/.bin/tsc --noEmit --strict --checkJs --allowJs --target es2022 src/http/console/assets/console.js
	cargo fmt --check
	cargo clippy --locked --all-targets --test promtool --test kamailio --test kannel --test pin -- -D warnings
	cargo fmt --check --manifest-path fuzz/Cargo.toml
	cargo clippy --locked --lib --examples --manifest-path fuzz/Cargo.toml --target-dir target -- -D warnings
	shellcheck .ci/run deploy/install-tools fuzz/run deploy/debian/build deploy/debian/postinst deploy/debian/prerm

tools:
	@deploy/install-tools compiler postgres xmllint
