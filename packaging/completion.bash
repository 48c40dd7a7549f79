# shellcheck shell=bash
# Bash completion for weir(1). It reads --help, and so knows whatever the installed Weir knows.

_weir() {
    local current=$2 previous=$3 command=("${1/#\~\//$HOME/}") help word
    COMPREPLY=()
    help=$("${command[@]}" --help 2>/dev/null) || return
    for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
        [[ $word != -- ]] || return # the rest is the EAL's
        if _weir_entries Subcommands <<<"$help" | grep -qxF -- "$word"; then
            command+=("$word")
            help=$("${command[@]}" --help 2>/dev/null)
        fi
    done

    # Bash splits --name=value at the sign.
    if [[ $previous == = ]]; then
        previous=${COMP_WORDS[COMP_CWORD - 2]}
    fi
    local value
    value=$(awk -v option="$previous" '
        /^  -/ && index("," $1 ",", "," option ",") && /^  [^ ]+ [A-Z]+([ =:]|$)/ { print $2 }' <<<"$help")

    local kind=
    if [[ -n $value ]]; then
        case $value in
        FILE | PATH | PCAP) kind='file' ;;
        DIRECTORY) kind=directory ;;
        FORMAT*) mapfile -t COMPREPLY < <(compgen -W 'table csv json' -- "$current") ;;
        esac
    elif [[ $current == -* ]]; then
        mapfile -t COMPREPLY < <(compgen -W "$(_weir_entries Options <<<"$help")" -- "$current")
    elif [[ $help == *$'\nSubcommands:'* ]]; then
        mapfile -t COMPREPLY < <(compgen -W "$(_weir_entries Subcommands <<<"$help")" -- "$current")
    elif _weir_entries Positionals <<<"$help" | grep -qxE 'CONFIG|FILE|PATH|SPOOL'; then
        kind='file'
    fi
    if [[ -n $kind ]]; then
        compopt -o filenames 2>/dev/null
        mapfile -t COMPREPLY < <(compgen -A "$kind" -- "$current")
    fi
}

# The names under one heading of a help text.
_weir_entries() {
    awk -v heading="$1:" '
        /^[^ ]/ { is_inside = $0 == heading }
        is_inside && /^  [^ ]/ { gsub(",", "\n", $1); print $1 }'
}

complete -F _weir weir
