# An array: six tasks, each of which counts the primes in its own range.
#   haggle submit examples/array.yaml && haggle wait primes && haggle logs primes
name: primes
count: 6
resources: { cpu: 1, memory: 32Mi }
retries: 1
timeout: 1m
env: { STEP: 20000 }
command: |
  from=$((HAGGLE_TASK_INDEX * STEP))
  to=$((from + STEP))
  primes=$(awk -v from=$from -v to=$to 'BEGIN {
    for (n = from < 2 ? 2 : from; n < to; n++) {
      for (d = 2; d * d <= n && n % d; d++) continue
      if (d * d > n) found++
    }
    print found
  }')
  echo "$primes primes from $from to $to, counted on $HAGGLE_NODE"
