# `assumed: true` marks a value that the paper does not give. Ranges given as a percentage are rounded to three digits.
# The paper's R0, formula (3.1), is at u_1 = u_2 = 0. Table 2 gives 1.4718; beta_h = 0.0495 gives the printed 1.4946.
name: Malaria with saturating incidence (Osman et al. 2018)
description: >-
  An SEIR model of humans with an SEI model of mosquitoes, set in the Democratic Republic of the Congo. Antibodies
  make the force of infection level off in both species. Recovery gives temporary immunity to some and none to the
  rest. The controls are bed nets and treatment.
source: >-
  Osman et al. (2018), J. Adv. Math. Comput. Sci. 28(6):1-17, article no. JAMCS.44029. System (2.1) as printed
  and cost (6.1); with the controls at 0 it is system (2.2).

time: {end: 140, unit: day, assumed: true}

compartments:
  S_h: {initial: 100, unit: humans, description: susceptible humans, assumed: true}
  E_h: {initial: 20, unit: humans, description: exposed humans, assumed: true}
  I_h: {initial: 10, unit: humans, description: infectious humans, assumed: true}
  R_h: {initial: 0, unit: humans, description: temporarily immune humans, assumed: true}
  S_v: {initial: 1000, unit: mosquitoes, description: susceptible mosquitoes, assumed: true}
  E_v: {initial: 20, unit: mosquitoes, description: exposed mosquitoes, assumed: true}
  I_v: {initial: 30, unit: mosquitoes, description: infectious mosquitoes, assumed: true}

infected: [E_h, I_h, E_v, I_v]
infections: I_h  # cost-effectiveness counts the new infections of humans, not of mosquitoes

parameters:  # Table 2 states no units; the paper discusses its controls in days
  Lambda_h: {value: 0.0043, range: [0.00323, 0.00538], unit: humans/day,
    description: recruitment of humans, source: "Table 2; range: value ± 25%"}
  Lambda_v: {value: 0.0071, range: [0.00533, 0.00888], unit: mosquitoes/day,
    description: recruitment of mosquitoes, source: "Table 2; range: value ± 25%"}
  b: {value: 0.39, range: [0.293, 0.488], unit: 1/day, description: biting rate, source: "Table 2; range: value ± 25%"}
  mu: {value: 0.0000472, range: [3.54e-5, 5.9e-5], unit: 1/day,
    description: natural death rate of humans, source: "Table 2; range: value ± 25%"}
  w: {value: 0.00274, range: [0.00206, 0.00343], unit: 1/day,
    description: rate at which immunity wanes, source: "Table 2; range: value ± 25%"}
  eta: {value: 0.1, range: [0.075, 0.125], unit: 1/day,
    description: natural death rate of mosquitoes, source: "Table 2; range: value ± 25%"}
  beta_h: {value: 0.048, range: [0.036, 0.06],
    description: transmission per bite to a human, source: "Table 2; range: value ± 25%"}
  beta_v: {value: 0.48, range: [0.36, 0.6],
    description: transmission per bite to a mosquito, source: "Table 2; range: value ± 25%"}
  alpha_1: {value: 0.08333, range: [0.0625, 0.104], unit: 1/day,
    description: rate at which humans become infectious, source: "Table 2; range: value ± 25%"}
  alpha_2: {value: 0.48, range: [0.36, 0.6], unit: 1/day,
    description: rate at which mosquitoes become infectious, source: "Table 2; range: value ± 25%"}
  m: {value: 0.0035, range: [0.00263, 0.00438], unit: 1/day,
    description: recovery rate without treatment, source: "Table 2; range: value ± 25%"}
  delta: {value: 0.083, range: [0.0623, 0.104], unit: 1/day,
    description: death rate from malaria, source: "Table 2; range: value ± 25%"}
  rho_1: {value: 0.23, range: [0.173, 0.288],
    description: share of untreated recoveries that give immunity, source: "Table 2; range: value ± 25%"}
  rho_2: {value: 0.331, range: [0.248, 0.414],
    description: share of treated recoveries meant to give immunity, source: "Table 2; range: value ± 25%"}
  v_h: {value: 0.29, range: [0.218, 0.363],
    description: saturation of the force of infection on humans, source: "Table 2; range: value ± 25%"}
  v_v: {value: 0.3, range: [0.225, 0.375],
    description: saturation of the force of infection on mosquitoes, source: "Table 2; range: value ± 25%"}
  c: {value: 0.5, range: [0, 1], assumed: true,
    description: efficacy of treatment, source: Section 2 gives the range but no value}
  A_1: {value: 1, assumed: true, description: cost weight of exposed humans}
  A_2: {value: 1, assumed: true, description: cost weight of infectious humans}
  B_1: {value: 50, assumed: true, description: cost weight of bed nets}
  B_2: {value: 50, assumed: true, description: cost weight of treatment}

controls:
  u_1: {bounds: [0, 1], description: bed nets}
  u_2: {bounds: [0, 1], description: treatment}

flows:
  # Humans
  - -> S_h: Lambda_h
  - S_h -> E_h: (1 - u_1)*b*beta_h*I_v*S_h/(1 + v_h*I_v)
  - E_h -> I_h: alpha_1*E_h
  - I_h -> S_h: (m*(1 - rho_1) + c*u_2*(1 - rho_2))*I_h
  # As printed, the next flow has c*u_2, so treatment clears cases at c*u_2*(2 - rho_2) in all. The paper's account
  # of rho_2, and its adjoint equation for I_h, suggest that c*u_2*rho_2 was meant.
  - I_h -> R_h: (m*rho_1 + c*u_2)*I_h
  - R_h -> S_h: w*R_h
  - I_h ->: delta*I_h
  - S_h, E_h, I_h, R_h ->: {per_capita: mu}
  # Mosquitoes
  - -> S_v: Lambda_v
  - S_v -> E_v: (1 - u_1)*b*beta_v*I_h*S_v/(1 + v_v*I_h)
  - E_v -> I_v: alpha_2*E_v
  - S_v, E_v, I_v ->: {per_capita: eta}

objective:
  running: A_1*E_h + A_2*I_h + B_1/2*u_1^2 + B_2/2*u_2^2
