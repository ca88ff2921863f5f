#!/bin/sh
# Usage: create-venv.sh FOLDER [PYTHON]
set -eu
# shellcheck source=scripts/apt.sh
. "$(dirname "$0")/apt.sh"

folder=$1
shift
[ $# -gt 0 ] || set -- python3 python3.14 python3.13 python3.12 python3.11

new_enough() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null
}

if [ "$1" = python3 ] && ! has python3 && can_install; then
    apt_update
    apt_install python3-venv ca-certificates
fi

for python in "$@"; do
    new_enough "$python" && break
done
new_enough "$python" ||
    fail "Python 3.11 or later is needed; tried $*." "Install it, or name it: make PYTHON=/path/to/python3 demo"

# Debian and Ubuntu put this part of Python in a package of its own.
if ! "$python" -c 'import ensurepip' 2>/dev/null; then
    package=$("$python" -c 'import sys; print("python%d.%d-venv" % sys.version_info[:2])')
    can_install || fail "$python cannot create a virtual environment." "As root, run: apt-get install $package"
    apt_update
    apt_install "$package" ca-certificates
fi

"$python" -m venv "$folder"
