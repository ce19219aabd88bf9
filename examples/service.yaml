# A service that keeps its count when it moves to another node.
#   haggle submit examples/service.yaml && haggle migrate counter && haggle logs counter
name: counter
type: service
resources: { cpu: 0.5, memory: 32Mi }
# A move sends SIGTERM, carries HAGGLE_CHECKPOINT_DIR to the target, and starts the command there.
migration: checkpoint
grace: 5s
command: |
  saved="$HAGGLE_CHECKPOINT_DIR/count"
  count=$(cat "$saved" 2>/dev/null || echo 0)
  trap 'stopping=yes' TERM
  while [ -z "$stopping" ]; do
    count=$((count + 1))
    echo "$count on $HAGGLE_NODE"
    sleep 0.5 & wait
  done
  echo $count > "$saved"
