# shellcheck shell=bash
# For the scripts beside it.

install_packages() {
    dpkg -s "$@" >/dev/null 2>&1 && return
    local as_root=()
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
}

need() {
    for tool; do
        command -v "$tool" >/dev/null || { echo "$0 needs $tool." >&2 && exit 1; }
    done
}

# install_wheels PLATFORM PYTHON_VERSION FOLDER: what the tests need there. Of wasn itself, only the metadata.
install_wheels() {
    local install=(uv pip install --quiet --python-platform "$1" --python-version "$2" --target "$3")
    "${install[@]}" --only-binary :all: --constraint requirements.lock --requirement pyproject.toml --extra dev
    "${install[@]}" --no-deps .
    rm -rf "${3:?}/wasn"
}

# What the scripts download is kept here from one run to the next.
# shellcheck disable=SC2034
cache=${WASN_CI_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/wasn-ci}
