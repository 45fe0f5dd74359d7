# The end of a scaling study's last job. Its arguments are the report and the results.
# shellcheck shell=bash disable=SC2154

report=$1 results=() status=0
for result in "${@:2}"; do
  if [[ -e $result ]]; then
    results+=("$result")
  else
    printf 'Error: %s is missing, and the report is without it. See the log of its job.\n' "$result" >&2
    status=1
  fi
done
((${#results[@]})) || exit 1
"${mlmc[@]}" report --output="$report" "${results[@]}" || exit
cat "$report"
exit "$status"
