# shellcheck shell=sh
# What the tests of mandlock list share.
# shellcheck source-path=SCRIPTDIR disable=SC2034
. "$(dirname "$0")/harness.sh"

locker=$BUILD/test/tools/locker

# rows FIELDS [ARG...]: those fields of each row of the JSON listing.
rows() {
    fields=$1
    shift
    exits 0 mandlock list --json "$@"
    jq -c "[.locks[] | [$fields]]" out
}

has_rows() {
    [ "$(rows .pid data | jq length)" -eq "$1" ]
}
