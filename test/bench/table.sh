# shellcheck shell=sh
# Prints the benchmark's rows as Markdown. Needs $filter.

# table TITLE [HEADINGS]: it is printed with its first row.
table() {
    title=$1 headings=${2:-'Case | Baseline | Measured | At most | Target'}
}

# wanted CASE...: whether the filter chooses any of them.
wanted() {
    printf "$title: %s\\n" "$@" | grep -Eiq -e "${filter:?}"
}

# row CASE CELL...
row() {
    wanted "$1" || return 0
    if [ -n "$headings" ]; then
        printf '\n## %s\n\n| %s |\n' "$title" "$headings"
        echo "| $headings |" | sed 's/[^|][^|]*/---/g'
        headings='' rows_printed=yes
    fi
    printf '| %s ' "$@"
    echo '|'
}

# verdict FIGURE LIMIT: both begin with a number. With no limit there is no verdict.
verdict() {
    [ -z "$2" ] || awk -v figure="$1" -v limit="$2" \
        'BEGIN { print figure + 0 <= limit + 0 ? "met" : "missed" }'
}

# scaled NUMBER DIVISOR DECIMALS
scaled() {
    awk -v number="$1" -v divisor="$2" "BEGIN { printf \"%.$3f\", number / divisor }"
}

# limit_row CASE BASELINE MEASURED LIMIT: the last two begin with numbers in the same unit.
limit_row() {
    row "$@" "$(verdict "$3" "$4")"
}

# ratio_row CASE BASELINE LIMIT: reads "ratio nanoseconds baseline's". The ratio that it prints is
# that of the two times as it prints them.
ratio_row() {
    read -r _ ours theirs
    measured=$(awk -v ours="$ours" -v theirs="$theirs" 'BEGIN {
        unit = "ns"
        if (ours >= 1e6 && theirs >= 1e6) { unit = "us"; ours /= 1e3; theirs /= 1e3 }
        if (ours >= 1e5 && theirs >= 1e5 && unit == "us") { unit = "ms"; ours /= 1e3; theirs /= 1e3 }
        ours = int(ours + 0.5); theirs = int(theirs + 0.5)
        printf (ours / theirs < 0.1 ? "%.4fx" : "%.2fx"), ours / theirs
        printf " (%d %s, against %d %s)", ours, unit, theirs, unit
    }')
    limit_row "$1" "$2" "$measured" "$3"
}

require_rows() {
    [ -n "${rows_printed:-}" ] || { echo "benchmark: no row matches \"$filter\"" >&2 && exit 2; }
}
