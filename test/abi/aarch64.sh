#!/bin/sh
# The aarch64 library under emulation. tools/check-aarch64 installs what this needs, and runs it.
# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/other-abi.sh"

test_aarch64() {
    build_tree -Dcommand=false --cross-file "$SOURCE/test/abi/aarch64.ini"
    build_puppet clang --target=aarch64-linux-gnu
    export QEMU_LD_PREFIX=/usr/aarch64-linux-gnu
    plays "$PWD/tree/lib" qemu-aarch64 xenix_locking xenix_access lifetime signals deadlock
}

run_tests "$@"
