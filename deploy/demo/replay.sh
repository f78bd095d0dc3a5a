#!/bin/sh
# Simulates an episode once, dated yesterday so that the dashboards show it, and serves it over SeedLink.
set -eu
folder=$1
shift
if [ ! -d "$folder/record" ]; then
  rm -rf "$folder/unfinished"
  tremor simulate "$folder/unfinished" --hours 6 --rate 50 --start "$(date -u -d yesterday +%F)" >/dev/null
  mv "$folder/unfinished" "$folder/record"
fi
exec tremor replay "$folder/record/waveforms" "$@"
