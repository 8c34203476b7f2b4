# shellcheck shell=sh source-path=SCRIPTDIR
# Sourced by the tests that build the library for another ABI.
. "$(dirname "$0")/../tools/harness.sh"

needs() {
    for tool; do
        command -v "$tool" >/dev/null || skip "there is no $tool"
    done
}

# build_tree [MESON-OPTION...]: installs a new build in "tree".
build_tree() {
    exits 0 meson setup --werror -Dtests=disabled --prefix "$PWD/tree" "$@" building "$SOURCE"
    exits 0 meson install -C building
}

# build_puppet COMPILER [OPTION...]
build_puppet() {
    exits 0 "$@" -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -I"$SOURCE/include" \
        "$SOURCE"/test/support/puppet/*.c -pthread -ldl -o puppet
}

# plays LIBRARY-DIRECTORY EMULATOR [SCENARIO...]: the puppet meets this build's processes, and then
# plays each scenario program among its own kind. The emulator may be empty.
plays() {
    libraries=$1 emulator=$2
    shift 2
    exits 0 env OTHER_PUPPET="$PWD/puppet" OTHER_LIBRARY="$libraries/libmandlock.so" \
        ${emulator:+"OTHER_EMULATOR=$emulator"} "$BUILD/test/abi/mixed"
    for scenario; do
        exits 0 env TEST_PUPPET="$PWD/puppet" TEST_LIBRARY="$libraries/libmandlock.so" \
            ${emulator:+"TEST_EMULATOR=$emulator"} "$BUILD/test/scenario/$scenario"
    done
}
