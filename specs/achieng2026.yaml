# `assumed: true` marks a value that the paper does not give. Ranges given as a percentage are rounded to three digits.
name: Malaria with an imperfect vaccine (Achieng et al. 2026)
description: >-
  Humans are susceptible, vaccinated, infected or recovered, and mosquitoes susceptible or infected. The vaccine
  lowers the risk of infection without removing it, and immunity after recovery wanes. The controls are extra
  vaccination, treatment and personal protection.
source: >-
  Achieng, Wachira and Kikwai (2026), Sensitivity and optimal control analysis of malaria vaccination model with
  variable controls, doi:10.51867/asarev.3.1.16. System (6) and cost (7); with the controls at 0 it is system (1).

time: {end: 100, unit: day, assumed: true}

compartments:  # initial values from section 5
  S_h: {initial: 1000, unit: humans, description: susceptible humans}
  V_h: {initial: 700, unit: humans, description: vaccinated humans}
  I_h: {initial: 500, unit: humans, description: infected humans}
  R_h: {initial: 300, unit: humans, description: recovered humans}
  S_v: {initial: 1500, unit: mosquitoes, description: susceptible mosquitoes}
  I_v: {initial: 1000, unit: mosquitoes, description: infected mosquitoes}

infected: [I_h, I_v]
infections: I_h  # cost-effectiveness counts the new infections of humans, not of mosquitoes

parameters:
  Lambda_h: {value: 0.01547, range: [0.0116, 0.0193], unit: humans/day,
    description: recruitment of humans, source: "Table 1; range: value ± 25%"}
  # Table 1 lets alpha vary from 0 to 1 per day; the range here stays near its baseline.
  alpha: {value: 0.0085, range: [0.00638, 0.0106], unit: 1/day,
    description: routine vaccination rate, source: "Table 1; range: value ± 25%"}
  epsilon: {value: 0.5, range: [0, 1], description: vaccine efficacy, source: "Table 1, with its range"}
  # Table 1 lists beta_1, beta_2 and kappa per day. Each multiplies the biting rate, so here they have no unit.
  beta_1: {value: 0.048, range: [0.036, 0.06],
    description: transmission per bite to a susceptible human, source: "Table 1; range: value ± 25%"}
  beta_2: {value: 0.004, range: [0.003, 0.005],
    description: transmission per bite to a vaccinated human, source: "Table 1; range: value ± 25%"}
  phi: {value: 0.33, range: [0.248, 0.413], unit: 1/day,
    description: biting rate, source: "Table 1; range: value ± 25%"}
  mu_h: {value: 4.74e-5, range: [3.56e-5, 5.93e-5], unit: 1/day,
    description: natural death rate of humans, source: "Table 1; range: value ± 25%"}
  mu_v: {value: 0.1, range: [0.075, 0.125], unit: 1/day,
    description: natural death rate of mosquitoes, source: "Table 1; range: value ± 25%"}
  delta: {value: 0.001, range: [7.5e-4, 0.00125], unit: 1/day,
    description: death rate from malaria, source: "Table 1; range: value ± 25%"}
  gamma: {value: 0.006, range: [0.0045, 0.0075], unit: 1/day,
    description: recovery rate, source: "Table 1; range: value ± 25%"}
  omega: {value: 0.005, range: [0.00375, 0.00625], unit: 1/day,
    description: rate at which immunity wanes, source: "Table 1; range: value ± 25%"}
  Lambda_v: {value: 0.0714, range: [0.0536, 0.0893], unit: mosquitoes/day,
    description: recruitment of mosquitoes, source: "Table 1; range: value ± 25%"}
  kappa: {value: 0.48, range: [0.36, 0.6],
    description: transmission per bite to a mosquito, source: "Table 1; range: value ± 25%"}
  psi: {value: 0.03, range: [0.0225, 0.0375], unit: 1/day,
    description: extra death rate of mosquitoes at full protection, source: "Section 2.1; range: value ± 25%"}
  A_1: {value: 1, assumed: true, description: cost weight of infected humans}
  A_2: {value: 1, assumed: true, description: cost weight of infected mosquitoes}
  W_1: {value: 100, assumed: true, description: cost weight of vaccination}
  W_2: {value: 100, assumed: true, description: cost weight of treatment}
  W_3: {value: 100, assumed: true, description: cost weight of personal protection}

controls:
  u_1: {bounds: [0, 1], description: extra vaccination}
  u_2: {bounds: [0, 1], description: treatment}
  u_3: {bounds: [0, 1], description: personal protection}

definitions:
  N_h: {value: S_h + V_h + I_h + R_h, unit: humans, description: all humans}
  N_v: {value: S_v + I_v, unit: mosquitoes, description: all mosquitoes}

flows:
  # Humans. Their risk follows the infected share of mosquitoes, I_v/N_v, and not mosquitoes per human.
  - -> S_h: Lambda_h
  - S_h -> V_h: (alpha + u_1)*S_h
  - S_h -> I_h: beta_1*phi*(1 - u_3)*S_h*I_v/N_v
  - V_h -> I_h: (1 - epsilon)*beta_2*phi*(1 - u_3)*V_h*I_v/N_v
  - I_h -> R_h: (gamma + u_2)*I_h
  - R_h -> S_h: omega*R_h
  - I_h ->: delta*I_h
  - S_h, V_h, I_h, R_h ->: {per_capita: mu_h}
  # Mosquitoes
  - -> S_v: Lambda_v
  - S_v -> I_v: phi*kappa*(1 - u_3)*S_v*I_h/N_h
  - S_v, I_v ->: {per_capita: mu_v + psi*u_3}

objective:
  running: A_1*I_h + A_2*I_v + (W_1*u_1^2 + W_2*u_2^2 + W_3*u_3^2)/2
