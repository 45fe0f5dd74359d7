#!/usr/bin/env bash
# Runs a config on every core of one node, with mlmc on the PATH:
#   sbatch --time=02:00:00 scripts/slurm/one-node.sbatch CONFIG [-o FILE] [--set KEY=VALUE]...
# Slurm's signal before the time limit makes the run save and exit. The same command resumes it.
#SBATCH --job-name=mlmc
#SBATCH --nodes=1
#SBATCH --exclusive
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
trap 'warned=yes' USR1 # the commands below read it
commands=$(mlmc slurm-commands "$@") || exit
eval "$commands"
