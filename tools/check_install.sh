#!/usr/bin/env bash
# Install varoi outside the checkout, as a user would, and run the demo: from a wheel with no
# extras and no compiler, then from a git URL with the demo extra. Checks the committed tree.
set -euo pipefail
repository=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
"${PYTHON:-python3}" -m venv venv

venv/bin/pip wheel --quiet --no-deps --wheel-dir wheels "git+file://$repository"
venv/bin/pip install --quiet --no-compile --only-binary :all: wheels/varoi-*.whl
venv/bin/varoi demo | tee wheel.txt
grep -q "synthetic globe" wheel.txt

venv/bin/pip uninstall --quiet --yes varoi
venv/bin/pip install --quiet --no-compile "varoi[demo] @ git+file://localhost$repository"
venv/bin/varoi demo | tee git.txt
grep -q "winter 2009-10" git.txt
test -s varoi-demo.png
