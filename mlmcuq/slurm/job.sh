# The end of every job's script. job.py sets the variables before it.
# shellcheck shell=bash disable=SC2154

say() { printf 'Job %s: %s\n' "$SLURM_JOB_ID" "$*" >&2; }

if [[ -z $SLURM_JOB_ID ]]; then
  echo "Error: this script is a job. Submit it with sbatch." >&2
  exit 2
fi

# A job that names no count of ranks has one on each of its cores, which Slurm lists as in 72(x2),36.
cores=${SLURM_JOB_CPUS_PER_NODE//\(x/*(}
ranks=$(((${cores//,/+}) / ${SLURM_CPUS_PER_TASK:-1}))
[[ -z $SLURM_NTASKS_PER_NODE ]] || ranks=$((SLURM_NTASKS_PER_NODE * SLURM_JOB_NUM_NODES))
ranks=${SLURM_NTASKS:-$ranks}

if [[ ${launcher[0]##*/} == srun ]]; then
  launcher+=(--ntasks="$ranks" --kill-on-bad-exit=1 --export=ALL)
  # Where Slurm has no default way to join ranks up, PMIx is the one that Open MPI needs.
  none='MpiDefault += (none|\(null\))'
  if [[ -z $SLURM_MPI_TYPE && $(scontrol show config) =~ $none && $(srun --mpi=list 2>&1) == *pmix* ]]; then
    export SLURM_MPI_TYPE=pmix
  fi
else
  launcher+=(-n "$ranks")
  # Open MPI counts cores where Slurm counts threads.
  export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
fi

# The result's status and counts of samples.
progress() {
  "${mlmc[@]}" report --format=json "$result" 2>/dev/null | grep -E '^ *"(status": "|samples": [0-9])'
}
restarts=${SLURM_RESTART_COUNT:-0}
((restarts == 0)) || before=$(progress)

status=3
if [[ -z $warned$ended ]]; then
  "${launcher[@]}" "${mlmc[@]}" run "$config" --output="$result" "${settings[@]}" &
  step=$! next=0
  while kill -0 "$step" 2>/dev/null; do
    # Again and again, since a launcher that is still starting its ranks may drop the signal.
    if [[ -n $warned$ended ]] && ((SECONDS >= next)); then
      kill -USR1 "$step" 2>/dev/null
      next=$((SECONDS + 15))
    fi
    sleep 0.5
  done
  wait "$step"
  status=$?
fi

((status == 0 || status == 2)) && exit "$status"
if [[ -n $warned$ended ]] || ((status == 128 + $(kill -l USR1))); then
  status=3 # ranks that are signalled as they start die with any status
else
  # The ranks alone were signalled, or one was killed and the launcher signalled the rest.
  ((status == 3 || status == 128 + 9 || status == 128 + 15)) || exit "$status"
  after=$(progress)
  ((status == 3)) && [[ $after == *tolerance_not_met* ]] && exit 3
  if ((restarts > 0)) && [[ $after == "$before" ]]; then
    say "stopped with no new samples, perhaps for lack of memory, so it does not requeue."
    exit "$status"
  fi
fi

if [[ -n $ended ]] || ((max_restarts == 0)); then
  say "stopped before the end. Submit it again, and it resumes."
elif ((restarts >= max_restarts)); then
  say "still not done after $restarts restart(s). Submit it again, and it resumes."
else
  say "stopped before the end. Requeueing, for restart $((restarts + 1)) of at most $max_restarts."
  scontrol requeue "$SLURM_JOB_ID" || say "Slurm refused to requeue it. Submit it again, and it resumes."
fi
exit "$status"
