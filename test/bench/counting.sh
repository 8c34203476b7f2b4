# shellcheck shell=sh
# Shared by the benchmark and the test of system-call counts. Needs $library and $programs.

scratch=$(mktemp -d)
registries=$(mktemp -d -p /dev/shm)
trap 'rm -rf "$scratch" "$registries"' EXIT
cd "$scratch" || exit

# preloaded KERNEL_MODE COMMAND...
preloaded() {
    mode=$1
    shift
    MANDLOCK_KERNEL=$mode MANDLOCK_REGISTRY=$(mktemp -d -p "$registries") LD_PRELOAD=${library:?} "$@"
}

# system_calls KERNEL_MODE STEP SETTING WHO N
system_calls() {
    strace -c -o calls -E "MANDLOCK_KERNEL=$1" -E "MANDLOCK_REGISTRY=$(mktemp -d -p "$registries")" \
        -E "LD_PRELOAD=$library" "${programs:?}/single-calls" "$2" "$3" "$4" "$5" &&
        awk '$NF == "total" { print $4 }' calls
}

# instructions KERNEL_MODE STEP SETTING WHO N
instructions() {
    preloaded "$1" valgrind --tool=callgrind --callgrind-out-file=profile.%p \
        --toggle-collect='step_*' "$programs/single-calls" "$2" "$3" "$4" "$5" 2>said ||
        { cat said >&2 && return 1; }
    cat profile.* | awk '$1 == "summary:" && $2 > most { most = $2 } END { print most }'
    rm profile.*
}

# added COUNTER KERNEL_MODE STEP SETTING: what mandlock adds to one step, to the nearest whole.
# Start-up is spread over many steps, as is the look at the registry's file every 10 ms.
added() {
    repeats=4000
    with=$("$@" mandlock "$repeats") && without=$("$@" libc "$repeats") || return
    awk -v difference="$((with - without))" -v repeats="$repeats" \
        'BEGIN { each = sprintf("%.0f", difference / repeats); print each + 0 }'
}
