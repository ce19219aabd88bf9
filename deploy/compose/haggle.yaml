# Every agent of the compose cluster reads this file when it starts. It takes policy, timing and queues, as a
# scenario does.
policy: { placement: auto, admission: request, standIn: true }
timing: { heartbeat: 2s }
