#!/usr/bin/env bash
# Holds this checkout against a release: its speed, or its promise of compatibility.
#
#   scripts/against-release.sh speed|tests [COMMIT]
#
# `speed` times both in one run. `tests` runs the release's own tests and examples on today's crates.
# With no commit, it goes through every release.
set -euo pipefail
releases=(9314073 6a4277d)
if [[ $# -eq 1 ]]; then
    status=0
    for commit in "${releases[@]}"; do
        echo "Against $commit"
        "$0" "$1" "$commit" || status=$?
    done
    exit "$status"
fi
cd "$(dirname "$0")/.."
root=$PWD
commit=${2:-${releases[0]}}
work=${TMPDIR:-/tmp}/bandit-release-$commit
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$root/target}
crates=(bandit-core bandit-policies bandit-envs bandit-theory bandit-bench)

if [[ ! -d $work/source ]]; then
    mkdir -p "$work/source"
    git archive "$commit" | tar -x -C "$work/source"
    # One lock file cannot hold two packages of one name and version.
    sed -i.bak 's/version = "0\.1\.0"/version = "0.0.1"/' "$work/source/Cargo.toml"
fi

speed() {
    mkdir -p "$work/speed"
    cat >"$work/speed/Cargo.toml" <<TOML
[workspace]
[package]
name = "against-release"
edition = "2024"
[[bin]]
name = "against-release"
path = "$root/bandit-bench/benches/against_release/program.rs"
[dependencies]
bandit-policies = { path = "$root/bandit-policies" }
release = { package = "bandit-policies", path = "$work/source/bandit-policies" }
rand = { version = "0.10", default-features = false, features = ["std"] }
rand_chacha = "0.10"
TOML
    cp Cargo.lock "$work/speed"
    cargo run --release --quiet --manifest-path "$work/speed/Cargo.toml"
}

tests() {
    mkdir -p "$work/tests"
    git ls-files -z | xargs -0 tar -c | tar -x -C "$work/tests"
    for crate in "${crates[@]}"; do
        for folder in tests examples; do
            rm -rf "${work:?}/tests/$crate/$folder"
            [[ ! -d $work/source/$crate/$folder ]] || cp -r "$work/source/$crate/$folder" "$work/tests/$crate"
        done
    done
    cd "$work/tests"
    # The examples come first, since a few tests are known to fail (docs/architecture.md).
    cargo run --example service
    cargo run --example own_policy
    cargo test "${crates[@]/#/--package=}" --no-fail-fast --tests -- ${BANDIT_DATA:+--include-ignored}
}

case ${1:-} in
speed | tests) "$1" ;;
*)
    echo "usage: $0 speed|tests [COMMIT]" >&2
    exit 2
    ;;
esac
