# Every number here is illustrative: none is fitted to a real place.
name: Malaria with seasonal mosquito births
description: >-
  An SIRS model of humans with an SI model of mosquitoes, whose births rise and fall once a year and peak on day 0.
  The controls are bed nets and spraying. The values are illustrative.

# With a period, R0 is the threshold of the yearly cycle as a whole, about 2 here.
time: {end: 1095, period: 365, unit: day}

compartments:
  S_h: {initial: 9900, unit: humans, description: susceptible humans}
  I_h: {initial: 100, unit: humans, description: infected humans}
  R_h: {initial: 0, unit: humans, description: immune humans}
  S_v: {initial: 31000, unit: mosquitoes, description: susceptible mosquitoes}
  I_v: {initial: 300, unit: mosquitoes, description: infected mosquitoes}

infected: [I_h, I_v]
infections: I_h  # cost-effectiveness counts the new infections of humans, not of mosquitoes

parameters:
  Lambda_h: {value: 0.4, range: [0.3, 0.5], unit: humans/day, description: births of humans}
  mu_h: {value: 4e-5, range: [3e-5, 5e-5], unit: 1/day, description: death rate of humans}
  gamma: {value: 0.02, range: [0.01, 0.04], unit: 1/day, description: recovery rate}
  omega: {value: 0.005, range: [0.002, 0.01], unit: 1/day, description: rate at which immunity wanes}
  Lambda_v: {value: 2000, range: [1000, 3000], unit: mosquitoes/day, description: mean births of mosquitoes}
  epsilon: {value: 0.6, range: [0.2, 0.9], description: relative swing of mosquito births over the year}
  mu_v: {value: 0.1, range: [0.07, 0.14], unit: 1/day, description: death rate of mosquitoes}
  b: {value: 0.3, range: [0.2, 0.4], unit: 1/day, description: biting rate}
  beta_h: {value: 0.12, range: [0.05, 0.2], description: transmission per bite to a human}
  beta_v: {value: 0.4, range: [0.2, 0.5], description: transmission per bite to a mosquito}
  kappa: {value: 0.1, range: [0.05, 0.15], unit: 1/day, description: extra death rate of mosquitoes at full spraying}
  B_1: {value: 4000, description: cost weight of bed nets}
  B_2: {value: 2000, description: cost weight of spraying}

controls:
  u_1: {bounds: [0, 0.8], description: bed nets}  # the share of bites prevented
  u_2: {bounds: [0, 1], description: spraying}

definitions:
  N_h: {value: S_h + I_h + R_h, unit: humans, description: all humans}
  N_v: {value: S_v + I_v, unit: mosquitoes, description: all mosquitoes}
  season: {value: 1 + epsilon*cos(2*pi*t/365), latex: s, description: mosquito births relative to their mean}

flows:
  # Humans
  - -> S_h: Lambda_h
  - S_h -> I_h: (1 - u_1)*b*beta_h*S_h*I_v/N_h
  - I_h -> R_h: gamma*I_h
  - R_h -> S_h: omega*R_h
  - S_h, I_h, R_h ->: {per_capita: mu_h}
  # Mosquitoes
  - -> S_v: Lambda_v*season
  - S_v -> I_v: (1 - u_1)*b*beta_v*S_v*I_h/N_h
  - S_v, I_v ->: {per_capita: mu_v + kappa*u_2}

objective:
  running: I_h + B_1/2*u_1^2 + B_2/2*u_2^2
