# shellcheck shell=bash
# What the other scripts share. Sourcing it moves to the top of the checkout.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit
export PATH=$PATH:/usr/sbin:/sbin

as_root() {
    if [[ $EUID == 0 ]]; then "$@"; else sudo "$@"; fi
}

# Prints those of the named Debian packages that are not installed.
missing_packages() {
    local package
    for package; do
        [[ $(dpkg-query -Wf '${db:Status-Status} ' "$package" 2>/dev/null) == installed* ]] ||
            echo "$package"
    done
}

# Installs those of the named Debian packages that are missing. It fails rather than remove another.
need_packages() {
    local missing
    mapfile -t missing < <(missing_packages "$@")
    ((${#missing[@]})) || return 0
    echo "Installing ${missing[*]}" >&2
    as_root apt-get -qq update >&2
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get -qq install --no-remove --no-install-recommends "${missing[@]}" >&2
}

# Has Cargo build as the user, but run tests and benchmarks as root: they mount, and make loop
# devices and namespaces.
run_cargo_programs_as_root() {
    [[ $EUID == 0 ]] && return
    local host
    host=$(rustc -vV | sed -n 's/^host: //p' | tr a-z- A-Z_)
    export "CARGO_TARGET_${host}_RUNNER=sudo --preserve-env env PATH=$PATH"
}
