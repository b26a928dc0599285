#!/bin/sh
# run.sh PYTHON [PYTEST'S ARGUMENTS]
#
# Runs these tests with a network, a process table, a host name and a /run of their own. No server can be reached from
# outside, and however the tests end, the kernel removes every server, link and file that they made.
set -eu

[ "$(id -u)" = 0 ] || exec sudo sh "$0" "$@"
[ $$ = 1 ] || exec unshare --net --mount --uts --pid --mount-proc --kill-child sh "$0" "$@"

python=$1
shift
mount -t tmpfs -o mode=755 tmpfs /run
mkdir -m 1777 /run/tmp
if [ -n "${SUDO_USER:-}" ]; then
  # Root's caches must not be left among the user's.
  export TMPDIR=/run/tmp PYTHONPYCACHEPREFIX=/run/tmp/bytecode
fi
export STRESSGRID_TEST_NAMESPACES=1 PATH="$PATH:/usr/sbin:/sbin"
# Without exec, so that this shell stays to collect the servers' orphans.
"$python" -m pytest -p no:cacheprovider --basetemp /run/tmp/tests "$(dirname "$0")" "$@"
exit
