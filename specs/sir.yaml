# The smallest useful spec. R0 = beta/gamma = 3.
name: SIR
description: One outbreak in a closed population, with lasting immunity. The values are illustrative.

time: {end: 160, unit: day}

# Each compartment with its initial value. `S: 990` alone would do.
compartments:
  S: {initial: 990, unit: people, description: susceptible}
  I: {initial: 10, unit: people, description: infectious}
  R: {initial: 0, unit: people, description: recovered}

# Needed for R0: a flow into these compartments from any other is a new infection.
infected: [I]

# Cost-effectiveness counts the new infections in the population to which this compartment belongs.
infections: I

# Sensitivity analysis samples each parameter from its range.
parameters:
  beta: {value: 0.3, range: [0.15, 0.45], unit: 1/day, description: transmission rate}
  gamma: {value: 0.1, range: [0.05, 0.2], unit: 1/day, description: recovery rate}

# Named expressions, for use anywhere in the spec. Results carry them too.
definitions:
  N: {value: S + I + R, unit: people, description: population}

# `source -> target: rate`. The rate is the total, in people per day.
flows:
  - S -> I: beta*S*I/N
  - I -> R: gamma*I

# Integrals from the start.
cumulative:
  cases: beta*S*I/N
