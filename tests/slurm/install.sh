#!/usr/bin/env bash
# Installs what `make test-slurm` lacks of Debian's Slurm, MUNGE, PMIx and iproute2.
set -euo pipefail
PATH=$PATH:/usr/sbin

declare -A commands=([munge]=munged [slurmctld]=slurmctld [slurmd]=slurmd)
services=()
for service in "${!commands[@]}"; do
  command -v "${commands[$service]}" >/dev/null || services+=("$service")
done
# Debian's Slurm loads PMIx by the name that only its development package gives, and does not depend on that.
has_pmix() { ! command -v dpkg >/dev/null || dpkg -s libpmix-dev >/dev/null 2>&1; }
((${#services[@]})) || ! command -v ip >/dev/null || ! has_pmix || exit 0

echo "These system packages will be installed: slurm-wlm munge libpmix-dev iproute2" >&2
as_root=()
((EUID == 0)) || as_root=(sudo)
for needed in apt-get "${as_root[@]}"; do
  if ! command -v "$needed" >/dev/null; then
    echo "There is no $needed here. Have an administrator install Slurm, MUNGE, PMIx and iproute2." >&2
    exit 1
  fi
done
"${as_root[@]}" apt-get update
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
  apt-get install --yes --no-install-recommends slurm-wlm munge libpmix-dev iproute2

# Debian starts a service as it installs it. The tests run daemons of their own.
if [[ -d /run/systemd/system ]] && ((${#services[@]})); then
  "${as_root[@]}" systemctl disable --now "${services[@]}"
fi
