# Every number here is illustrative, the contact matrix included: none comes from a survey or a real disease.
name: SEIR in three age groups
description: >-
  One outbreak among children, adults and seniors, who mix by a contact matrix. Each group has its own vaccination
  rate. Children have the most contacts and seniors the costliest illness, so the best plan weighs one against the
  other. The values are illustrative.

time: {end: 180, unit: day}

# A name followed by [age] stands for one of its kind in each group.
strata:
  age: [child, adult, senior]

# A list gives a value for each group, and one number serves for all. The groups hold 200,000, 600,000 and 200,000.
compartments:
  S[age]: {initial: [199980, 599940, 199980], unit: people, description: susceptible}
  E[age]: {initial: 0, unit: people, description: exposed}
  I[age]: {initial: [20, 60, 20], unit: people, description: infectious}
  R[age]: {initial: 0, unit: people, description: recovered or vaccinated}

infected: [E, I]
infections: I  # cost-effectiveness counts the new infections of all ages; I[senior] would count one group's

parameters:
  beta: {value: 0.03, range: [0.02, 0.04], description: transmission per contact}
  sigma: {value: 0.25, range: [0.2, 0.5], unit: 1/day, description: rate of becoming infectious}
  gamma: {value: 0.2, range: [0.125, 0.25], unit: 1/day, description: recovery rate}
  # Row i, column j: the daily contacts that one person in group i has with group j. The matrix is reciprocal,
  # N[i]*C[i, j] = N[j]*C[j, i], since both groups count the same meetings.
  C[age, age]:
    value:
      - [8, 6, 1]
      - [2, 9, 1]
      - [1, 3, 3]
    unit: 1/day
    description: contact matrix
  A[age]: {value: [1, 1, 10], description: cost weight of illness}
  B[age]: {value: [2e6, 6e6, 2e6], description: cost weight of vaccination}  # in proportion to the group's size

controls:
  u[age]: {bounds: [0, 0.02], description: vaccination rate}

definitions:
  N[age]:
    value: S[age] + E[age] + I[age] + R[age]
    unit: people
    description: population
  force[age]:
    value: beta*sum(C[age, j]*I[j]/N[j] for j in age)
    unit: 1/day
    description: force of infection
    latex: '\lambda'

flows:
  - S[age] -> E[age]: force[age]*S[age]
  - E[age] -> I[age]: sigma*E[age]
  - I[age] -> R[age]: gamma*I[age]
  - S[age] -> R[age]: u[age]*S[age]

objective:
  running: sum(A[a]*I[a] + B[a]/2*u[a]^2 for a in age)
