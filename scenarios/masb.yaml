# MASB in a minute, and what "docker compose run inject" plays. It names no node, so it plays on any cluster that has
# some nodes of one core, exactly two of them with the label disk = ssd.
cluster:
  globalMasters: 2
  cells:
    - name: a
      masters: 2
      brokers: 2
      nodes:
        - { count: 3, cpu: 1, memory: 1Gi }
        - { count: 2, cpu: 1, memory: 1Gi, labels: { disk: ssd } }
    - { name: b, masters: 2, brokers: 2, nodes: [{ count: 3, cpu: 1, memory: 1Gi }] }
timing: { heartbeat: 2s }

steps:
  # The cache fills one of the two fast nodes. The web servers are placed by negotiation.
  - at: 0s
    submit:
      { name: cache, type: service, duration: forever, resources: { cpu: 0.7, memory: 64Mi }, prefer: [disk = ssd] }
  - at: 2s
    submit:
      {
        name: web,
        type: service,
        count: 3,
        duration: forever,
        resources: { cpu: 0.2, memory: 64Mi },
        constraints: [disk != ssd],
      }

  # Two tasks use more than they asked for, and overload the other fast node. It finds one of them a new home.
  - at: 6s
    submit:
      {
        name: api,
        type: service,
        count: 2,
        duration: forever,
        resources: { cpu: 0.4, memory: 64Mi },
        use: { cpu: 0.65 },
        prefer: [disk = ssd],
      }
  - { at: 28s, cancel: api }

  # The same again, but these can run only on a fast node. One is forced onto the cache's, and the cache makes way.
  - at: 32s
    submit:
      {
        name: db,
        type: service,
        count: 2,
        duration: forever,
        resources: { cpu: 0.4, memory: 64Mi },
        use: { cpu: 0.65 },
        constraints: [disk = ssd],
      }
  - { at: 60s, cancel: db }
  - { at: 60s, cancel: cache }
  - { at: 60s, cancel: web }

expect:
  - jobs.api.moves == 1
  - jobs.db.moves == 1
  - jobs.cache.moves == 1
  - migrations.forced == 1
  # The moves are live, so nothing starts over.
  - jobs.db.starts == 2
