#!/usr/bin/env bash
# Runs an experiment as a Slurm job array, one shard per task, and merges the shards when all are done.
#
#   scripts/slurm-array.sh EXPERIMENT.ron SHARDS OUT [SBATCH OPTIONS...]
#
# The program (`bandit-bench`, or $BANDIT_BENCH), the experiment and OUT must be visible from every
# node. Submit again with the same arguments to resume after a time limit or a failure.
#
# The options are for the shards. Of them, the merge gets only those that say where and for whom it
# runs. Slurm's default MaxArraySize of 1001 allows up to 1000 shards.
set -euo pipefail

if (($# < 3)) || [[ ! $2 =~ ^[1-9][0-9]*$ ]]; then
    echo "usage: $0 EXPERIMENT.ron SHARDS OUT [SBATCH OPTIONS...]" >&2
    exit 2
fi
if ! BANDIT_BENCH=$(command -v "${BANDIT_BENCH:-bandit-bench}"); then
    echo "error: bandit-bench is not on the PATH; install it, or set BANDIT_BENCH" >&2
    exit 2
fi
mkdir -p "$3/logs"
BANDIT_BENCH=$(realpath "$BANDIT_BENCH")
# Paths in an experiment are relative to the name that it is given by, so a link must stay a link.
realpath -e "$1" >/dev/null
BANDIT_EXPERIMENT=$(realpath -e "$(dirname "$1")")/$(basename "$1")
BANDIT_SHARDS=$2
BANDIT_OUT=$(realpath "$3")
export BANDIT_BENCH BANDIT_EXPERIMENT BANDIT_SHARDS BANDIT_OUT
shift 3

shared=()
options=("$@")
for ((at = 0; at < $#; at++)); do
    case ${options[at]} in
    -A | -p | -q | -M | --account | --partition | --qos | --clusters | --reservation | --wckey)
        shared+=("${options[@]:at:2}")
        at=$((at + 1))
        ;;
    -[ApqM]?* | --account=* | --partition=* | --qos=* | --clusters=* | --reservation=* | --wckey=*)
        shared+=("${options[at]}")
        ;;
    esac
done

array=$(
    sbatch --parsable --job-name bandit-shard --export ALL --array "1-$BANDIT_SHARDS" \
        --output "$BANDIT_OUT/logs/shard-%a.log" "$@" <<'JOB'
#!/usr/bin/env bash
exec "$BANDIT_BENCH" run "$BANDIT_EXPERIMENT" --shard "$SLURM_ARRAY_TASK_ID/$BANDIT_SHARDS" \
    --jobs "${SLURM_CPUS_PER_TASK:-1}" --out "$BANDIT_OUT/shard-$SLURM_ARRAY_TASK_ID"
JOB
)

# It runs after failures too, since `merge` then names the shard that is at fault.
merge=$(
    unset SBATCH_ARRAY_INX
    sbatch --parsable --job-name bandit-merge --export ALL --dependency "afterany:${array%%;*}" \
        --output "$BANDIT_OUT/logs/merge.log" "${shared[@]}" <<'JOB'
#!/usr/bin/env bash
exec "$BANDIT_BENCH" merge "$BANDIT_OUT"/shard-* --out "$BANDIT_OUT/merged"
JOB
)
echo "Submitted array job $array and merge job $merge; results will be in $BANDIT_OUT/merged"
