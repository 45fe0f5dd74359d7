#!/usr/bin/env bash
# Runs a config on every core of several nodes, with mlmc on the PATH:
#   sbatch --nodes=16 --time=02:00:00 scripts/slurm/many-nodes.sbatch CONFIG [-o FILE] [--set KEY=VALUE]...
# Slurm's signal before the time limit makes the run save and exit. The same command resumes it.
#SBATCH --job-name=mlmc
#SBATCH --nodes=2
#SBATCH --exclusive
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
trap 'warned=yes' USR1 # the commands below read it
commands=$(mlmc slurm-commands "$@") || exit
eval "$commands"
