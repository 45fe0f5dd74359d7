# The functions of every scaling study's script. scaling.py sets the variables before them.
# shellcheck shell=bash disable=SC2154

set -euo pipefail
# If this script is itself a job, its size must not pass on to the jobs that it submits.
unset SLURM_NTASKS SLURM_NPROCS SLURM_NTASKS_PER_NODE SLURM_CPUS_PER_TASK SLURM_MEM_PER_CPU SLURM_MEM_PER_NODE
mkdir -p "$folder"
results=() jobs=()

# submit RESULT [OPTION OF sbatch]... -- [OPTION OF mlmc run]...
submit() {
  local result=$folder/$1 options=() id
  shift
  while [[ $1 != -- ]]; do
    options+=("$1")
    shift
  done
  shift
  results+=("$result")
  # Starting a finished run again would add to its time.
  local done='"status": "(converged|finished)"'
  if [[ -e $result && $("${here[@]}" report --format=json "$result") =~ $done ]]; then
    printf '%s is done. Remove it to measure it again.\n' "$result"
    return
  fi
  id=$(run_script | sbatch --parsable "${options[@]}" /dev/stdin "$result" "$@")
  jobs+=("${id%%;*}")
  printf 'Job %s writes %s\n' "${id%%;*}" "$result"
}

submit_report() {
  local IFS=: after=() id
  ((${#jobs[@]} == 0)) || after=(--dependency="afterany:${jobs[*]}")
  id=$(report_script | sbatch --parsable "$@" ${after[@]+"${after[@]}"} /dev/stdin "$folder/report.txt" "${results[@]}")
  printf 'Job %s then writes %s\n' "${id%%;*}" "$folder/report.txt"
}
