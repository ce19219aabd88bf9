#!/bin/sh
# Makes the cluster's certificates and credentials at the first start. Each goes to a volume of its own, so that a
# container can read only what it needs.
set -eu
umask 077

files="nats/nats.conf agent/agent.creds submitter/submitter.creds viewer/viewer.creds"
is_complete=true
for file in $files; do
  [ -s "/secrets/$file" ] || is_complete=false
done
if $is_complete; then
  echo "Keeping the cluster's credentials."
  exec haggle init --upgrade /secrets/nats
fi

made=$(mktemp -d)
trap 'rm -rf "$made"' EXIT
haggle init "$made" --host nats --store-dir /data >/dev/null
printf '\n# For the health check.\nhttp: "127.0.0.1:8222"\n' >>"$made/nats-1/nats.conf"

# nats.conf goes first and comes back last, so a run that is cut short never looks complete.
rm -f /secrets/nats/nats.conf
for access in agent submitter viewer; do
  install -o node -g node -m 600 "$made/$access.creds" "/secrets/$access/"
done
cp "$made"/nats-1/*.pem "$made/nats-1/server.key" /secrets/nats/
cp "$made/nats-1/nats.conf" /secrets/nats/nats.conf.new
mv /secrets/nats/nats.conf.new /secrets/nats/nats.conf
echo "Made the cluster's credentials."
