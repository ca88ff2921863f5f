# shellcheck shell=sh
# Functions for the setup scripts.

fail() {
    printf '%s\n' "$@" >&2
    exit 1
}

has() {
    command -v "$1" >/dev/null 2>&1
}

# True if this is a system with apt, and we are root or may become it.
can_install() {
    has apt-get || return 1
    [ "$(id -u)" = 0 ] && return 0
    has sudo || return 1
    sudo -n true 2>/dev/null || { [ -t 0 ] && sudo -v; }
}

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

apt_update() {
    # One broken source must not stop us: the install says so if it matters.
    as_root apt-get -qq update || true
}

apt_install() {
    echo "Installing $* with apt"
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get -qq -o DPkg::Lock::Timeout=120 install --no-install-recommends "$@" >/dev/null
}
