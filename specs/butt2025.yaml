# `assumed: true` marks a value that the paper does not give. Ranges given as a percentage are rounded to three digits.
name: Malaria with asymptomatic and treated cases (Butt et al. 2025)
description: >-
  Exposed humans become either clinical or asymptomatic cases. Only clinical cases infect mosquitoes or enter
  treatment, and recovery gives lasting immunity. Mosquitoes are susceptible, exposed or infectious. The controls
  are bed nets, killing mosquitoes and better treatment.
source: >-
  Butt, Ismaeel, Khan, Imran, Ahmad, Abdulrashid and Riaz (2025), Investigating the role of antimalarial treatment
  and mosquito nets in malaria transmission and control through mathematical modeling, Comput. Model. Eng. Sci.,
  doi:10.32604/cmes.2025.069277. System (22) and cost (23); with the controls at 0, beta = 0 and nobody in T_h it
  is system (3).

time: {end: 100, unit: day, assumed: true}

compartments:
  S_h: {initial: 600, unit: humans, description: susceptible humans, assumed: true}
  E_h: {initial: 40, unit: humans, description: exposed humans, assumed: true}
  I_h: {initial: 30, unit: humans, description: clinical cases, assumed: true}
  A_h: {initial: 20, unit: humans, description: asymptomatic cases, assumed: true}
  T_h: {initial: 0, unit: humans, description: humans in treatment, assumed: true}
  R_h: {initial: 10, unit: humans, description: recovered humans, assumed: true}
  S_v: {initial: 2500, unit: mosquitoes, description: susceptible mosquitoes, assumed: true}
  E_v: {initial: 100, unit: mosquitoes, description: exposed mosquitoes, assumed: true}
  I_v: {initial: 150, unit: mosquitoes, description: infectious mosquitoes, assumed: true}

infected: [E_h, I_h, A_h, T_h, E_v, I_v]
infections: I_h  # cost-effectiveness counts the new infections of humans, not of mosquitoes

# Values are the endemic column of Table 1; its disease-free column differs in sigma = 0.42 and c = 0.50. The table
# states no units, so days are assumed. It describes b and c the other way round; the descriptions here follow the
# equations.
parameters:
  Lambda_v: {value: 45, range: [33.8, 56.3], unit: mosquitoes/day,
    description: births of mosquitoes, source: "Table 1; range: value ± 25%"}
  sigma: {value: 1.94, range: [1.46, 2.43], unit: 1/day,
    description: biting rate, source: "Table 1; range: value ± 25%"}
  c: {value: 0.44, range: [0.33, 0.55],
    description: transmission per bite to a mosquito, source: "Table 1; range: value ± 25%"}
  mu_v: {value: 0.015, range: [0.0113, 0.0188], unit: 1/day,
    description: natural death rate of mosquitoes, source: "Table 1; range: value ± 25%"}
  nu_v: {value: 0.423, range: [0.317, 0.529], unit: 1/day,
    description: rate at which mosquitoes become infectious, source: "Table 1; range: value ± 25%"}
  Lambda_h: {value: 23, range: [17.3, 28.8], unit: humans/day,
    description: births of humans, source: "Table 1; range: value ± 25%"}
  b: {value: 0.022, range: [0.0165, 0.0275],
    description: transmission per bite to a human, source: "Table 1; range: value ± 25%"}
  delta_h: {value: 0.038, range: [0.0285, 0.0475], unit: 1/day,
    description: death rate from clinical malaria, source: "Table 1; range: value ± 25%"}
  beta_1: {value: 1.08, range: [0.81, 1.35], unit: 1/day,
    description: progression rate to clinical malaria, source: "Table 1; range: value ± 25%"}
  beta_2: {value: 1.13, range: [0.848, 1.41], unit: 1/day,
    description: progression rate to asymptomatic malaria, source: "Table 1; range: value ± 25%"}
  gamma: {value: 0.29, range: [0.218, 0.363], unit: 1/day,
    description: recovery rate of asymptomatic cases, source: "Table 1; range: value ± 25%"}
  theta: {value: 0.359, range: [0.269, 0.449], unit: 1/day,
    description: recovery rate of untreated clinical cases, source: "Table 1; range: value ± 25%"}
  mu_h: {value: 0.029, range: [0.0218, 0.0363], unit: 1/day,
    description: natural death rate of humans, source: "Table 1; range: value ± 25%"}
  beta: {value: 0.2, range: [0.1, 0.3], unit: 1/day, assumed: true,
    description: rate at which clinical cases enter treatment, source: "Not in the paper; range: value ± 50%"}
  delta_1: {value: 0.01, range: [0.005, 0.015], unit: 1/day, assumed: true,
    description: death rate from malaria in treatment, source: "Not in the paper; range: value ± 50%"}
  rho: {value: 0.1, range: [0.05, 0.15], unit: 1/day, assumed: true,
    description: recovery rate in treatment, source: "Not in the paper; range: value ± 50%"}
  p: {value: 0.1, range: [0.05, 0.15], unit: 1/day, assumed: true,
    description: extra death rate of mosquitoes per unit of effort, source: "Not in the paper; range: value ± 50%"}
  q: {value: 0.3, range: [0.15, 0.45], unit: 1/day, assumed: true,
    description: extra recovery rate in treatment per unit of effort, source: "Not in the paper; range: value ± 50%"}
  r_1: {value: 100, assumed: true, description: cost weight of bed nets}
  r_2: {value: 100, assumed: true, description: cost weight of mosquito control}
  r_3: {value: 20, assumed: true, description: cost weight of better treatment}

controls:  # the paper gives no value for the upper bound, its u_max
  u_1: {bounds: [0, 0.9], description: bed nets, assumed: true}
  u_2: {bounds: [0, 0.9], description: mosquito control, assumed: true}
  u_3: {bounds: [0, 0.9], description: better treatment, assumed: true}

definitions:
  N_h: {value: S_h + E_h + I_h + A_h + T_h + R_h, unit: humans, description: all humans}

flows:
  # Humans
  - -> S_h: Lambda_h
  - S_h -> E_h: (1 - u_1)*sigma*b*S_h*I_v/N_h
  - E_h -> I_h: beta_1*E_h
  - E_h -> A_h: beta_2*E_h
  - I_h -> T_h: beta*I_h
  - I_h -> R_h: theta*I_h
  - A_h -> R_h: gamma*A_h
  - T_h -> R_h: (rho + q*u_3)*T_h
  - I_h ->: delta_h*I_h
  - T_h ->: delta_1*T_h
  - S_h, E_h, I_h, A_h, T_h, R_h ->: {per_capita: mu_h}
  # Mosquitoes
  - -> S_v: Lambda_v
  - S_v -> E_v: (1 - u_1)*sigma*c*S_v*I_h/N_h
  - E_v -> I_v: nu_v*E_v
  - S_v, E_v, I_v ->: {per_capita: mu_v + p*u_2}

objective:
  running: E_h + I_h + T_h + E_v + I_v + r_1/2*u_1^2 + r_2/2*u_2^2 + r_3/2*u_3^2
