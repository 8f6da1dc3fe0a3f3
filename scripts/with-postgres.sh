#!/usr/bin/env bash
# Runs a command with BANDIT_POSTGRES set to a new, empty PostgreSQL on a private socket, and then removes it.
set -euo pipefail

PATH=$PATH:$(printf '%s\n' /usr/lib/postgresql/*/bin | tail -n 1)
folder=$(mktemp -d)
# PostgreSQL refuses to run as root.
as_owner=()
if [ "$(id -u)" = 0 ]; then
    chown postgres "$folder"
    as_owner=(setpriv --reuid postgres --regid postgres --clear-groups)
fi
in_folder() { (cd "$folder" && "${as_owner[@]}" "$@" >/dev/null); }
trap 'in_folder pg_ctl -D data -m immediate stop || true; rm -rf "$folder"' EXIT

in_folder initdb -D data --username bandit --auth trust --encoding UTF8 --no-sync
in_folder pg_ctl -D data -l log -o "-c listen_addresses='' -k $folder" --wait start
BANDIT_POSTGRES="postgres://bandit@${folder//\//%2F}/postgres" "$@"
