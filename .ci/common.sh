# What the scripts here share. They source it from the root of the repository.

# Tools that are slow to install live outside the clone, so that a new clone finds them again.
# shellcheck disable=SC2034
cache="${STO_CI_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/sto-ci}"
target="$(realpath -m "${CARGO_TARGET_DIR:-target}")"

# Stops a check that could not be made. One that was made and failed exits with 1.
refuse() {
    echo "error: $*" >&2
    exit 2
}
