# shellcheck shell=bash
# Completion for mandlock and mandlock-run. Commands and options come from their own --help.

_mandlock_offer() {
    mapfile -t COMPREPLY < <(compgen -W "$*" -- "$cur")
}

# Completes the value of the option before the cursor; fails if that takes none.
_mandlock_value() {
    case $prev in
    --dialect) _mandlock_offer xenix linux dgux freebsd ausam ;;
    --enforce) _mandlock_offer all records marked none ;;
    --kernel) _mandlock_offer mirror check off ;;
    --wait) _mandlock_offer forever always ;;
    --fail-with) _mandlock_offer EAGAIN EACCES EBUSY EIO ;;
    --timeout) _mandlock_offer forever ;;
    --only | --registry) _filedir -d ;;
    --log) _filedir ;;
    --group) mapfile -t COMPREPLY < <(compgen -g -- "$cur") ;;
    -o | --output)
        local columns
        columns=$("$1" list --help | sed -n 's/^  \([A-Z][A-Z]*\) .*/\1/p')
        mapfile -t COMPREPLY < <(compgen -P "${cur%"${cur##*[,+]}"}" -W "$columns" -- "${cur##*[,+]}")
        ;;
    --start | --length | --interval) ;;
    *) return 1 ;;
    esac
}

# Prints the index of the word at which another program's command line begins.
_mandlock_program_index() {
    local subcommand=$1 index
    for ((index = $2; index <= COMP_CWORD; index++)); do
        case $subcommand:${COMP_WORDS[index]} in
        run:-- | hold:--) ((index < COMP_CWORD)) && echo $((index + 1)) && return ;;
        run:--strict | run:=) ;;
        run:-*) if [[ ${COMP_WORDS[index + 1]-} == = ]]; then ((index += 2)); else ((index++)); fi ;;
        run:*) echo "$index" && return ;;
        esac
    done
}

_mandlock() {
    # shellcheck disable=SC2034 # _init_completion sets these
    local cur prev words cword split
    _init_completion -s || return

    local subcommand=run first=1 help=("$1" --help) program
    if [[ ${1##*/} != mandlock-run ]]; then
        if ((cword == 1)); then
            _mandlock_offer --help --version "$("$1" --help | sed -n 's/^  \([a-z]*\) .*/\1/p')"
            return
        fi
        subcommand=${words[1]} first=2 help=("$1" "${words[1]}" --help)
    fi

    program=$(_mandlock_program_index "$subcommand" "$first")
    if [[ $program ]]; then
        _command_offset "$program"
    elif _mandlock_value "$1"; then
        return
    elif [[ $cur == -* ]]; then
        _mandlock_offer "$("${help[@]}" 2>/dev/null | sed -n 's/^  \(-., \)\{0,1\}\(--[a-z-]*\).*/\2/p')"
    elif [[ $subcommand == init ]]; then
        _filedir -d
    else
        _filedir
    fi
}

complete -F _mandlock mandlock mandlock-run
