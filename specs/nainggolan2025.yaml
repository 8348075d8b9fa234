# `assumed: true` marks a value that the paper does not give. Ranges given as a percentage are rounded to three digits.
name: Malaria with drug resistance and vaccination (Nainggolan et al. 2025)
description: >-
  Humans catch a drug-sensitive or a drug-resistant strain, and stop infecting mosquitoes once in treatment. The
  vaccinated either become immune or, rarely, infected. Both populations keep a constant size. The controls are bed
  nets, support for the vaccine's effect and adherence to treatment.
source: >-
  Nainggolan, Ansori and Hasmi (2025), Dynamical analysis and optimal control of a malaria transmission model with
  vaccination, Commun. Math. Biol. Neurosci. 2025:129, doi:10.28919/cmbn/9495. System (7) and cost (8); with the
  controls at 0 it is system (1).

time: {end: 50, unit: day, assumed: true}  # the paper discusses its controls up to day 48

compartments:  # initial values from section 5
  S: {initial: 1700000, unit: humans, description: susceptible humans}
  V: {initial: 200000, unit: humans, description: vaccinated humans}
  I_s: {initial: 45000, unit: humans, description: untreated drug-sensitive cases}
  I_r: {initial: 25000, unit: humans, description: untreated drug-resistant cases}
  I_st: {initial: 17000, unit: humans, description: drug-sensitive cases in treatment}
  I_rt: {initial: 6000, unit: humans, description: drug-resistant cases in treatment}
  R: {initial: 7000, unit: humans, description: immune humans}
  X: {initial: 3000000, unit: mosquitoes, description: susceptible mosquitoes}
  Y: {initial: 100000, unit: mosquitoes, description: infected mosquitoes}

infected: [I_s, I_r, I_st, I_rt, Y]
infections: I_s  # cost-effectiveness counts the new infections of humans, not of mosquitoes

parameters:
  mu: {value: 4.19175e-5, range: [3.14e-5, 5.24e-5], unit: 1/day,
    description: birth and death rate of humans, source: "Table 1; range: value ± 25%"}
  omega: {value: 0.025, range: [0.0188, 0.0313], unit: 1/day,
    description: rate at which immunity wanes, source: "Table 1; range: value ± 25%"}
  theta: {value: 0.001, range: [7.5e-4, 0.00125], unit: 1/day,
    description: vaccination rate, source: "Table 1; range: value ± 25%"}
  p: {value: 0.59999, range: [0.45, 0.75],
    description: share of exposures that are drug-sensitive in S, source: "Table 1; range: value ± 25%"}
  q: {value: 0.29999, range: [0.225, 0.375],
    description: share of exposures that are drug-sensitive in V, source: "Table 1; range: value ± 25%"}
  beta_1: {value: 0.4, range: [0.3, 0.5], unit: 1/day,
    description: transmission rate of the sensitive strain to S, source: "Table 1; range: value ± 25%"}
  beta_2: {value: 0.4, range: [0.3, 0.5], unit: 1/day,
    description: transmission rate of the resistant strain to S, source: "Table 1; range: value ± 25%"}
  beta_3: {value: 2.37749e-6, range: [1.78e-6, 2.97e-6], unit: 1/day,
    description: transmission rate of the sensitive strain to V, source: "Table 1; range: value ± 25%"}
  beta_4: {value: 1.11742e-6, range: [8.38e-7, 1.4e-6], unit: 1/day,
    description: transmission rate of the resistant strain to V, source: "Table 1; range: value ± 25%"}
  tau: {value: 0.53, range: [0.398, 0.663], unit: 1/day,
    description: rate at which the vaccinated become immune, source: "Table 1; range: value ± 25%"}
  gamma: {value: 0.049999, range: [0.0375, 0.0625], unit: 1/day,
    description: rate at which sensitive cases enter treatment, source: "Table 1; range: value ± 25%"}
  delta: {value: 0.05, range: [0.0375, 0.0625], unit: 1/day,
    description: rate at which resistant cases enter treatment, source: "Table 1; range: value ± 25%"}
  sigma: {value: 5e-9, range: [3.75e-9, 6.25e-9], unit: 1/day,
    description: recovery rate of treated sensitive cases, source: "Table 1; range: value ± 25%"}
  rho: {value: 5e-9, range: [3.75e-9, 6.25e-9], unit: 1/day,
    description: recovery rate of treated resistant cases, source: "Table 1; range: value ± 25%"}
  # Table 1 lists eta as "variable". At 0.28, R0 without vaccination (theta = 0) is 4.1221; the paper prints 4.1217.
  eta: {value: 0.28, range: [0.14, 0.42], unit: 1/day, assumed: true,
    description: birth and death rate of mosquitoes, source: "Chosen to approach the printed R0; range: value ± 50%"}
  beta_5: {value: 0.48, range: [0.36, 0.6], unit: 1/day,
    description: transmission rate of the sensitive strain to mosquitoes, source: "Table 1; range: value ± 25%"}
  beta_6: {value: 0.24, range: [0.18, 0.3], unit: 1/day,
    description: transmission rate of the resistant strain to mosquitoes, source: "Table 1; range: value ± 25%"}
  A_1: {value: 10, description: cost weight of untreated sensitive cases, source: Section 5}
  A_2: {value: 10, description: cost weight of untreated resistant cases, source: Section 5}
  A_3: {value: 20, description: cost weight of treated sensitive cases, source: Section 5}
  A_4: {value: 20, description: cost weight of treated resistant cases, source: Section 5}
  C_1: {value: 30, description: cost weight of bed nets, source: Section 5}
  C_2: {value: 30, description: cost weight of vaccine support, source: Section 5}
  C_3: {value: 30, description: cost weight of adherence to treatment, source: Section 5}

controls:
  u_1: {bounds: [0, 1], description: bed nets}
  u_2: {bounds: [0, 1], description: vaccine support}
  u_3: {bounds: [0, 1], description: adherence to treatment}

definitions:
  N_h: {value: S + V + I_s + I_r + I_st + I_rt + R, unit: humans, description: all humans}
  N_v: {value: X + Y, unit: mosquitoes, description: all mosquitoes}

flows:
  # Humans. Bed nets protect S alone: neither the vaccinated nor the mosquitoes.
  - -> S: mu*N_h
  - S -> V: theta*S
  - S -> I_s: p*beta_1*(1 - u_1)*S*Y/N_h
  - S -> I_r: (1 - p)*beta_2*(1 - u_1)*S*Y/N_h
  - V -> I_s: q*beta_3*V*Y/N_h
  - V -> I_r: (1 - q)*beta_4*V*Y/N_h
  - V -> R: tau*(1 + u_2)*V
  - I_s -> I_st: gamma*I_s
  - I_r -> I_rt: delta*I_r
  - I_st -> R: sigma*(1 + u_3)*I_st
  - I_rt -> R: rho*(1 + u_3)*I_rt
  - R -> S: omega*R
  - S, V, I_s, I_r, I_st, I_rt, R ->: {per_capita: mu}
  # Mosquitoes
  - -> X: eta*N_v
  - X -> Y: (beta_5*I_s + beta_6*I_r)*X/N_h
  - X, Y ->: {per_capita: eta}

objective:
  running: A_1*I_s + A_2*I_r + A_3*I_st + A_4*I_rt + C_1*u_1^2 + C_2*u_2^2 + C_3*u_3^2
