#!/usr/bin/env bash
# Submits one array task for each person, and a group job that waits for them all.
#
#   slurm-submit.sh BIDS_DIR OUTPUT_DIR [sleepbold's options]
#
# With --participant-label, both levels take only those people.
# SLEEPBOLD is the command, such as "apptainer run --cleanenv --bind /data sleepbold.sif".
# SBATCH_OPTIONS go to sbatch, and SLURM_AT_ONCE limits the people that run side by side.
set -euo pipefail
refuse() {
    echo "$2" >&2
    exit "$1"
}
if (($# < 2)) || [[ $1 == -* || $2 == -* ]]; then
    refuse 64 "$(sed -n '2,8s/^# \{0,1\}//p' "$0")"
fi

# Links stay as they were typed: a container has bound that path, and not the link's target.
absolute() {
    if [[ $1 == /* ]]; then printf %s "$1"; else printf %s "${PWD%/}/$1"; fi
}
bids=$(absolute "$1") output=$(absolute "$2")
shift 2

arguments=() labels=() option='' asked=''
for word in "$@"; do
    if [[ $word == --*=* ]]; then
        option=${word%%=*} value=${word#*=} joined=$option=
    elif [[ $word == -* ]]; then
        option=$word value='' joined=$word
    else
        value=$word joined=''
    fi
    case ${option//_/-} in
    --participant-label)
        asked=yes
        [[ -z $value ]] || labels+=("sub-${value#sub-}")
        continue
        ;;
    -d | --derivatives)
        if [[ $value =~ ^[[:alnum:]_-]+= && ! -e $value ]]; then
            joined+=${value%%=*}= value=${value#*=}
        fi
        [[ -z $value || $value == '~'* ]] || value=$(absolute "$value")
        ;;
    -w | --work-dir | --config | --bids-filter-file)
        [[ -z $value || $value == '~'* ]] || value=$(absolute "$value")
        ;;
    esac
    arguments+=("$joined$value")
done

shopt -s nullglob
people=() chosen=()
for folder in "$bids"/sub-*/; do people+=("$(basename "$folder")"); done
((${#people[@]})) || refuse 16 "$bids has no sub-* folders. Give the root of a BIDS dataset."
if [[ -n $asked ]]; then
    ((${#labels[@]})) || refuse 64 "--participant-label needs at least one label."
    for label in "${labels[@]}"; do
        [[ -d $bids/$label ]] || refuse 18 "$bids has no $label. Nothing was submitted."
    done
    mapfile -t people < <(printf '%s\n' "${labels[@]}" | LC_ALL=C sort -u)
    chosen=(--participant-label "${people[@]}")
fi
read -ra command <<<"${SLEEPBOLD:-sleepbold}"
read -ra options <<<"${SBATCH_OPTIONS:---cpus-per-task=4 --mem=16G --time=4:00:00}"
mkdir -p "$output/logs"

# Every word is quoted, so names with spaces or signs stay names.
quoted() { for word in "$@"; do printf '%q ' "$word"; done; }

# submit LEVEL WHO SBATCH_OPTION...; the user's own --nprocs and --mem come later, and so count.
submit() {
    sbatch --parsable --job-name "sleepbold-$1" "${options[@]}" "${@:3}" <<SCRIPT | cut -d ';' -f 1
#!/usr/bin/env bash
cd $(quoted "$PWD") || exit
people=($(quoted "${people[@]}"))
exec $(quoted "${command[@]}" "$bids" "$output" "$1") \\
    --nprocs "\${SLURM_CPUS_PER_TASK:-1}" \${SLURM_MEM_PER_NODE:+--mem "\$SLURM_MEM_PER_NODE"} \\
    $(quoted ${arguments[@]+"${arguments[@]}"}) $2
SCRIPT
}
logs=${output//%/%%}/logs
# shellcheck disable=SC2016  # the job fills it in
array=$(submit participant '--participant-label "${people[SLURM_ARRAY_TASK_ID]}"' \
    --array "0-$((${#people[@]} - 1))${SLURM_AT_ONCE:+%$SLURM_AT_ONCE}" \
    --output "$logs/slurm-%A_%a.out")
# After any ending: the group level lists those who failed, and tests the rest.
group=$(submit group "$(quoted ${chosen[@]+"${chosen[@]}"})" \
    --dependency "afterany:$array" --output "$logs/slurm-%j.out")
echo "Submitted the array $array for ${#people[@]} people, and the group job $group."
