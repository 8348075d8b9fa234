# A starter spec: an SEIR epidemic with vaccination. Change it into your own model, then try
#   epiforge check FILE      epiforge show FILE      epiforge simulate FILE
#   epiforge r0 FILE         epiforge optimize FILE --out control.png

time: {end: 200, unit: day}

compartments:                        # initial values
  S: {initial: N0 - 10, description: susceptible}
  E: {initial: 0, description: exposed}
  I: {initial: 10, description: infectious}
  R: {initial: 0, description: immune}

infected: [E, I]                     # for R0: a flow into these from any other compartment is a new infection
infections: I                        # for strategies: count the new infections in the population of this compartment

parameters:                          # a number or an expression; sensitivity analysis samples the ranges
  N0: {value: 1e5, description: population}
  beta: {value: 0.4, range: [0.2, 0.6], unit: 1/day, description: transmission rate}
  sigma: {value: 1/5, range: [0.1, 0.5], unit: 1/day, description: rate of becoming infectious}
  gamma: {value: 1/7, range: [0.1, 0.25], unit: 1/day, description: recovery rate}
  mu: {value: 1/(70*365), unit: 1/day, description: birth and death rate}
  B: {value: 2e6, description: weight of the cost of vaccination}

controls:                            # chosen by optimize; 0 in other commands, unless you pass --set u=0.01
  u: {bounds: [0, 0.05], description: vaccination rate}

definitions:                         # named expressions, in any order
  N: S + E + I + R

flows:                               # source -> target: total rate
  - -> S: mu*N                       # no source: births
  - S -> E: beta*S*I/N
  - E -> I: sigma*E
  - I -> R: gamma*I
  - S -> R: u*S
  - S, E, I, R ->: {per_capita: mu}  # no target: deaths, at mu times each source

cumulative:                          # integrals from the start
  cases: sigma*E

objective:                           # what optimize minimises: the integral of 'running', plus any 'terminal' cost
  running: I + B/2*u^2
