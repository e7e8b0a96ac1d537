#!/usr/bin/env bash
# Builds the image, and runs the demo and the built-in preprocessing in it: offline, as an unknown
# user, on a read-only root with no HOME and no /tmp.
#
# With no Docker engine it needs root, buildah and debootstrap. BASE names the base image,
# BASE_ROOTFS a folder to make one of, and BUILD_OPTIONS go to the build.
set -euo pipefail
cd "$(dirname "$0")/.."
read -ra options <<<"${BUILD_OPTIONS:-}"
scratch=$(mktemp -d)
mkdir -m 777 "$scratch/out"

if docker info >/dev/null 2>&1; then
    docker build "${options[@]}" ${BASE:+--build-arg "BASE=$BASE"} --tag sleepbold .
    inside() {
        docker run --rm --network none --read-only --user 1234:1234 --env HOME= \
            --volume "$scratch/out:/out" --entrypoint "$1" sleepbold "${@:2}"
    }
    trap 'inside find /out -mindepth 1 -delete; rm -r "$scratch"' EXIT
else
    trap 'buildah rm --all >/dev/null; rm -rf --one-file-system "$scratch"' EXIT
    export BUILDAH_ISOLATION=chroot
    buildah() { command buildah --storage-driver vfs --root "$scratch/images" --runroot "$scratch/run" "$@"; }
    if [[ -z ${BASE:-} ]]; then
        if [[ -z ${BASE_ROOTFS:-} ]]; then
            # shellcheck disable=SC2016  # apt fills it in
            mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sort -u | head -1)
            debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates \
                bookworm "${BASE_ROOTFS:=$scratch/base}" "$mirror"
        fi
        container=$(buildah from scratch)
        buildah add --quiet "$container" "$BASE_ROOTFS" /
        buildah commit --quiet --rm "$container" "${BASE:=sleepbold-base}"
        options+=(--pull-never)
    fi
    buildah bud "${options[@]}" --build-arg "BASE=$BASE" --tag sleepbold .
    root=$(buildah mount "$(buildah from --pull-never sleepbold)")
    mapfile -t variables < <(buildah inspect --type image \
        --format '{{range .OCIv1.Config.Env}}{{println .}}{{end}}' sleepbold | grep .)
    du -sh "$root"
    mkdir "$root/out"
    inside() {
        # shellcheck disable=SC2016  # the inner shell fills them in
        unshare --mount --net --pid --fork bash -ec '
            root=$1 out=$2; shift 2
            mount --bind "$root" "$root"
            mount -t proc proc "$root/proc"
            mount --rbind /dev "$root/dev"
            mount --bind "$out" "$root/out"
            mount -o remount,bind,ro "$root"
            exec chroot --userspec=1234:1234 "$root" env -i "$@"
        ' - "$root" "$scratch/out" "${variables[@]}" "$@"
    }
fi

if inside touch /tmp/written 2>/dev/null; then
    echo "The root is not read-only." >&2
    exit 1
fi
inside sleepbold-tools demo /out/demo
inside sleepbold-tools simulate /out/raw --raw --participants 1 --minutes 5 --sfreq 1000
printf 'staging.use = "always"\n' >"$scratch/out/staged.toml"
inside sleepbold /out/raw/bids /out/raw/out participant --config /out/staged.toml
grep Thalamus "$scratch"/out/demo/sleepbold/group/*_contrast-spindles_clusters.tsv
ls "$scratch"/out/raw/out/sub-01/func/*_desc-preproc_bold.nii.gz
echo "The container passed."
