#!/usr/bin/env bash
# Submits one array task for each person, and a group job that waits for them all.
#
#   slurm-submit.sh BIDS_DIR OUTPUT_DIR [sleepbold's options]
#
# SLEEPBOLD is the command, such as "apptainer run --cleanenv --bind /data sleepbold.sif".
# SBATCH_OPTIONS go to sbatch, and SLURM_AT_ONCE limits the people that run side by side.
set -euo pipefail
if (($# < 2)); then
    sed -n '2,7s/^# \?//p' "$0" >&2
    exit 64
fi
bids=$(realpath "$1") output=$(realpath -m "$2")
shift 2
read -ra command <<<"${SLEEPBOLD:-sleepbold}"
read -ra options <<<"${SBATCH_OPTIONS:---cpus-per-task=4 --mem=16G --time=4:00:00}"
shopt -s nullglob
people=()
for folder in "$bids"/sub-*/; do people+=("$(basename "$folder")"); done
if ((${#people[@]} == 0)); then
    echo "$bids has no sub-* folders. Give the root of a BIDS dataset." >&2
    exit 16
fi
mkdir -p "$output/logs"

# submit LEVEL SBATCH_OPTION...; every word is quoted, so names with spaces or signs stay names.
arguments=("$@")
submit() {
    sbatch --parsable --job-name "sleepbold-$1" "${options[@]}" "${@:2}" <<SCRIPT | cut -d ';' -f 1
#!/usr/bin/env bash
people=($(printf '%q ' "${people[@]}"))
exec $(printf '%q ' "${command[@]}" "$bids" "$output" "$1" "${arguments[@]}") \\
    --nprocs "\${SLURM_CPUS_PER_TASK:-1}" \${SLURM_MEM_PER_NODE:+--mem "\$SLURM_MEM_PER_NODE"} \\
    \${SLURM_ARRAY_TASK_ID:+--participant-label "\${people[SLURM_ARRAY_TASK_ID]}"}
SCRIPT
}
logs=${output//%/%%}/logs
array=$(submit participant --array "0-$((${#people[@]} - 1))${SLURM_AT_ONCE:+%$SLURM_AT_ONCE}" \
    --output "$logs/slurm-%A_%a.out")
# After any ending: the group level lists those who failed, and tests the rest.
group=$(submit group --dependency "afterany:$array" --output "$logs/slurm-%j.out")
echo "Submitted the array $array for ${#people[@]} people, and the group job $group."
