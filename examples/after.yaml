# Starts when the job named primes has succeeded, and is cancelled if that fails.
#   haggle submit examples/array.yaml && haggle submit examples/after.yaml
name: report
after: [primes]
command: [echo, "all the primes are counted"]
