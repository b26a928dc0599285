#!/bin/sh
# Installs those of Debian's packages that are missing, without starting or enabling their services.
set -eu

missing=
for package in iproute2 radosgw ceph-mon ceph-osd slurmctld slurmd slurm-client munge; do
  [ "$(dpkg-query --show --showformat '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
    missing="$missing $package"
done
[ -n "$missing" ] || exit 0
[ "$(id -u)" = 0 ] || exec sudo sh "$0"

# The policy keeps a service from starting now, and the preset from starting at the next boot.
policy=/usr/sbin/policy-rc.d
preset=/run/systemd/system-preset/00-stressgrid.preset
restore() {
  rm -f "$policy" "$preset"
  [ ! -e "$policy.kept" ] || mv "$policy.kept" "$policy"
}
[ ! -e "$policy" ] || [ -e "$policy.kept" ] || mv "$policy" "$policy.kept"
trap restore EXIT
trap 'exit 1' HUP INT TERM
printf '#!/bin/sh\nexit 101\n' >"$policy"
chmod 755 "$policy"
mkdir -p "$(dirname "$preset")"
echo 'disable *' >"$preset"

apt-get update -qq
# shellcheck disable=SC2086
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
