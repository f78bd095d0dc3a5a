#!/bin/sh
# Writes .env from .env.example, with a random value for each password.
set -eu
cd "$(dirname "$0")/.."
if [ -e .env ]; then
  echo ".env exists, and the database knows its passwords; edit it instead" >&2
  exit 2
fi
umask 077
while IFS= read -r line; do
  case $line in *_PASSWORD=) line=$line$(od -An -N20 -tx1 /dev/urandom | tr -d ' \n') ;; esac
  printf '%s\n' "$line"
done <.env.example >.env
echo "Wrote .env. Grafana's user is admin, with GRAFANA_ADMIN_PASSWORD from that file."
