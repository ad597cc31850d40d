.PHONY: run demo test lint tools

run: tools
	cargo run --locked -- serve

demo: tools
	cargo run --locked -- demo

test: tools
	cargo test --locked

lint:
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings
	cargo fmt --check --manifest-path fuzz/Cargo.toml
	cargo clippy --locked --lib --examples --manifest-path fuzz/Cargo.toml --target-dir target -- -D warnings
	shellcheck .ci/run deploy/install-tools fuzz/run

tools:
	@deploy/install-tools compiler postgres xmllint
