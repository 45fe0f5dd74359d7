# The end of every job's script. job.py sets the variables before it.
# shellcheck shell=bash disable=SC2154

say() { printf 'Job %s: %s\n' "$SLURM_JOB_ID" "$*" >&2; }

if [[ -z $SLURM_JOB_ID ]]; then
  echo "Error: this script is a job. Submit it with sbatch." >&2
  exit 2
fi

# A job that is submitted from inside another inherits that one's variables, and srun would obey them.
# Only the tasks on each node, as in 72(x2),36, are always this job's. By default each core has one.
tasks=${SLURM_TASKS_PER_NODE//\(x/*(}
ranks=$((${tasks//,/+}))
((ranks > 1)) || settings+=(-n 1) # a lone task would start a rank on each core that it is given
unset SLURM_NTASKS SLURM_NPROCS "${!SLURM_MEM_PER_@}"
[[ $SLURM_NTASKS_PER_NODE == "${tasks%%[*,]*}" ]] || unset SLURM_NTASKS_PER_NODE
if [[ -n $SLURM_STEP_ID ]]; then
  unset "${!SLURM_STEP@}" "${!SLURM_CPU_BIND@}" "${!SLURM_PTY_@}" "${!SLURM_PMI@}" "${!PMI_@}" SLURM_DISTRIBUTION
  for name in "${!PMIX_@}"; do [[ $name == PMIX_MCA_* || $name == PMIX_INSTALL_* ]] || unset "$name"; done
fi

if [[ ${launcher[0]##*/} == srun ]]; then
  launcher+=(--ntasks="$ranks" --kill-on-bad-exit=1 --export=ALL)
  # Where Slurm has no default way to join ranks up, PMIx is the one that Open MPI needs.
  none='MpiDefault += (none|\(null\))'
  if [[ -z $SLURM_MPI_TYPE && $(scontrol show config) =~ $none && $(srun --mpi=list 2>&1) == *pmix* ]]; then
    export SLURM_MPI_TYPE=pmix
  fi
else
  launcher+=(-n "$ranks")
  # Open MPI counts cores where Slurm counts threads. Without "slot", it would put every rank on the first node.
  export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=slot:oversubscribe
fi

report() { "${mlmc[@]}" report --format=json "$result" 2>/dev/null; }
# progress REPORT: its counts of samples, and the size of the journal, which holds those taken since.
progress() {
  grep -E '^ *"(samples|burn_in)": [1-9]' <<<"$1"
  local journal
  journal=$(readlink -f -- "$result").journal
  [[ ! -s $journal ]] || wc -c <"$journal"
}
restarts=${SLURM_RESTART_COUNT:-0}
((max_restarts == 0)) || before=$(progress "$(report)")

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

((status == 2)) && exit 2
after=$(report)
if ((status == 0)); then
  [[ $after == *'"status": "incomplete"'* ]] || exit 0
  status=1 # Open MPI 5's mpiexec exits with 0 when it has lost a node
fi
if [[ -n $warned$ended ]] || ((status == 128 + $(kill -l USR1))); then
  status=3 # ranks that are signalled as they start die with any status
elif ((status == 3)); then
  [[ $after == *'"status": "tolerance_not_met"'* ]] && exit 3
elif [[ $after == *'"The run failed: '* ]]; then
  exit "$status" # any other failure may be a rank that was killed, for which launchers give 137, 9 or 1
fi

if [[ -n $ended ]] || ((max_restarts == 0)); then
  say "stopped before the end. Submit it again, and it resumes."
elif [[ $(progress "$after") == "$before" ]]; then
  say "stopped with no new samples, so it does not requeue. Unless an error is shown above, give it more time or memory."
elif ((restarts >= max_restarts)); then
  say "still not done after $restarts restart(s). Submit it again, and it resumes."
else
  say "stopped before the end. Requeueing, for restart $((restarts + 1)) of at most $max_restarts."
  scontrol requeue "$SLURM_JOB_ID" || say "Slurm refused to requeue it. Submit it again, and it resumes."
fi
exit "$status"
