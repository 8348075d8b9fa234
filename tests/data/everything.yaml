# Every key of format 1. It must go on loading in every later release.
format: 1
name: Everything
description: A model that uses each feature once.
source: none
time: {start: 0, end: 100, unit: day, period: 50, date: 2024-01-01, assumed: true}
strata:
  age: [child, adult]
compartments:
  S[age]: {initial: [297, 100], description: susceptible, unit: people, latex: S}
  I[age]: {child: 3, adult: 0}
  R[age]: 0
  W: 0
infected: [I, W]
infections: I
parameters:
  C[age, age]: [[2, 1], [3, 4]]
  beta: {value: 0.05, range: [0.01, 0.1], source: made up, assumed: true}
  gamma: {value: 1/10, distribution: {lognormal: [0.1, 0.2]}}
controls:
  u[age]: {bounds: [0, [0.1, 0.2]], default: 0}
inputs:
  rain: {times: [0, 25], values: [1, 2], interpolate: spline, outside: repeat, period: 50}
definitions:
  N[age]: S[age] + I[age] + R[age]
  force[age]: {value: "beta*rain*sum(C[age, j]*I[j]/N[j] for j in age)", unit: 1/day}
flows:
  - S[age] -> I[age]: (force[age] + W)*S[age]
  - I[age] -> R[age]: {per_capita: gamma, description: recovery}
  - S[age] -> R[age]: {rate: "u[age]*S[age] if t > 10 else 0", new_infection: false}
equations:
  W: 1e-6*I - W
new_infections:
  W: 1e-6*I
disease_free:
  S[age]: 200
cumulative:
  cases: sum(force[a]*S[a] for a in age)
events:
  - {at: [20, 30], every: 50, description: campaign, move: {"S[child] -> R[child]": "0.1*S[child]"}}
  - when: I > 50
    at_start: false
    set: {W: 0}
objective:
  running: I + 1e4*sum(u[a]^2 for a in age)
  terminal: cases
constraints:
  - I[age] <= 200
  - integral(u[child]*S[child]) <= 100
  - final(I) <= 100
