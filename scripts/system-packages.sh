#!/bin/sh
# Installs the programs that the tests need, and leaves no service running: the tests start their own.
# Usage: system-packages.sh PYTHON_OF_THE_ENVIRONMENT
set -eu
# shellcheck source=scripts/apt.sh
. "$(dirname "$0")/apt.sh"

python=$1
PATH=$PATH:/usr/sbin
no_cluster=/etc/postgresql-common/createcluster.d/shapley-advisor.conf

has_server() {
    "$python" -c 'from advisor.postgres.server import installed_binaries as find; raise SystemExit(not find())'
}

has_chromium() {
    has chromium || has chromium-browser || has google-chrome
}

require_all() {
    missing=
    has_server || missing="$missing, PostgreSQL 15 or later with hypopg"
    has pgbouncer || missing="$missing, pgbouncer"
    has_chromium || missing="$missing, chromium"
    [ -z "$missing" ] || fail "The tests need what is not installed: ${missing#, }." \
        "Install it as root, with N as PostgreSQL's major version, and run make test again:" \
        "  Debian, Ubuntu  apt-get install postgresql-N postgresql-N-hypopg pgbouncer chromium" \
        "  Fedora, RHEL    dnf install postgresqlN-server postgresqlN-contrib hypopg_N pgbouncer chromium" \
        "  macOS           brew install postgresql@N hypopg pgbouncer, and put Chromium on PATH" \
        "If your system has no such packages, see https://www.postgresql.org/download/"
}

# The newest major that has a hypopg package, and of those one that is installed already.
choose_major() {
    majors=$(apt-cache search --names-only '^postgresql-[0-9]+-hypopg$' | cut -d- -f2 | sort -rn | awk '$1 >= 15')
    for major in $majors; do
        if [ -x "/usr/lib/postgresql/$major/bin/postgres" ]; then
            echo "$major"
            return
        fi
    done
    echo "$majors" | head -n 1
}

install_server() {
    major=$(choose_major)
    [ -n "$major" ] || return 0
    # Without this file, the package creates a cluster and starts it.
    trap 'as_root rm -f "$no_cluster"' EXIT
    trap 'exit 1' INT TERM
    as_root mkdir -p "$(dirname "$no_cluster")"
    echo 'create_main_cluster = false' | as_root tee "$no_cluster" >/dev/null
    apt_install "postgresql-$major" "postgresql-$major-hypopg"
}

install_pgbouncer() {
    apt_install pgbouncer
    as_root invoke-rc.d --force pgbouncer stop >/dev/null 2>&1 || true
    as_root update-rc.d pgbouncer disable >/dev/null 2>&1 || true
}

# Without it, the tests take their second server from the extra `demo`.
install_second_server() {
    prefix=$("$python" -c 'import sys; print(sys.prefix)')/postgresql
    [ -x "$prefix/bin/postgres" ] ||
        micromamba create --quiet --yes --prefix "$prefix" --override-channels --channel conda-forge postgresql=18 ||
        echo "Could not install PostgreSQL 18 from conda-forge. The tests will use the embedded one." >&2
}

if has micromamba; then
    install_second_server
fi
if ! (require_all) 2>/dev/null && can_install; then
    apt_update
    has_server || install_server
    has pgbouncer || install_pgbouncer
    has_chromium || apt_install chromium || true
fi
require_all
