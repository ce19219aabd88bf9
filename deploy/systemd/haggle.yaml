# The agents of one machine read this as /etc/haggle/haggle.yaml. docs/reference/settings.md lists the keys.
creds: agent.creds
cell: a

# For this machine's node.
# labels: { disk: ssd }
# resources: { gpu: 2 }
# memory: 60Gi

# The same on every machine.
timing: { heartbeat: 2s, retention: 7d }
