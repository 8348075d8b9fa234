# A starter for optimal control. Without vaccination, R0 is just under beta/gamma = 2.
name: SEIR with vaccination
description: >-
  An outbreak with a latent period, in a population whose births balance its deaths. Vaccination makes susceptible
  people immune, at a cost. The values are illustrative.

time: {end: 100, unit: day}

# An initial value may be an expression in the parameters.
compartments:
  S: {initial: N0 - 10, unit: people, description: susceptible}
  E: {initial: 0, unit: people, description: exposed}
  I: {initial: 10, unit: people, description: infectious}
  R: {initial: 0, unit: people, description: recovered or vaccinated}

# Needed for R0: a flow into these compartments from any other is a new infection.
infected: [E, I]

# Cost-effectiveness counts the new infections in the population to which this compartment belongs.
infections: I

# Sensitivity analysis samples the parameters that have a range.
parameters:
  N0: {value: 1e6, unit: people, description: initial population}
  beta: {value: 0.5, range: [0.2, 0.8], unit: 1/day, description: transmission rate}
  sigma: {value: 1/5, range: [0.1, 0.5], unit: 1/day, description: rate of becoming infectious}
  gamma: {value: 0.25, range: [0.125, 0.5], unit: 1/day, description: recovery rate}
  mu: {value: 4e-5, range: [3e-5, 5e-5], unit: 1/day, description: birth and death rate}
  B: {value: 2e4, description: cost weight of vaccination}

# Optimisation chooses each control as a function of time, within its bounds. Otherwise it stays at 0.
controls:
  u: {bounds: [0, 0.9], description: vaccination rate}

definitions:
  N: {value: S + E + I + R, unit: people, description: population}

# `source -> target: total rate`. Leave out the source for births, and the target for deaths.
flows:
  - -> S: mu*N
  - S -> E: beta*S*I/N
  - E -> I: sigma*E
  - I -> R: gamma*I
  - S -> R: u*S
  - S, E, I, R ->: {per_capita: mu}  # mu times each source

# Integrals from the start.
cumulative:
  cases: sigma*E

# Minimised: the integral of `running`, plus `terminal` at the final time.
objective:
  running: I + B/2*u^2
  terminal: 10*I
