#!/usr/bin/env bash
# Submits runs whose samples grow with their ranks, and then the report, with mlmc on the PATH:
#   scripts/slurm/weak-scaling.sh CONFIG --ranks 32,64,128 --time 1h [OPTIONS OF mlmc slurm]
# With --scaling weak-mesh, the meshes grow instead.
study=$(mlmc slurm --scaling weak "$@") || exit
# With --help or -o, there is no script to run.
if [[ $study == '#!'* ]]; then bash <<<"$study"; else printf '%s\n' "$study"; fi
