#!/usr/bin/env bash
# Submits the same problem on more and more ranks, and then the report, with mlmc on the PATH:
#   scripts/slurm/strong-scaling.sh CONFIG --ranks 32,64,128 --time 1h [OPTIONS OF mlmc slurm]
study=$(mlmc slurm --scaling strong "$@") || exit
# With --help or -o, there is no script to run.
if [[ $study == '#!'* ]]; then bash <<<"$study"; else printf '%s\n' "$study"; fi
