#!/usr/bin/env bash
# Runs a config until it is done, queueing again at each time limit, with mlmc on the PATH:
#   sbatch --nodes=4 --time=02:00:00 scripts/slurm/requeue.sbatch CONFIG [--max-restarts N] [-o FILE] ...
#SBATCH --job-name=mlmc
#SBATCH --exclusive
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
trap 'warned=yes' USR1 # the commands below read it
commands=$(mlmc slurm-commands --requeue "$@") || exit
eval "$commands"
