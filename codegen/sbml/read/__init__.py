"""From an SBML file to a spec. `importer` is the driver, and runs these stages:

1. `xml_limits`, `numerals` and `document` load the file, and refuse what is unsafe or unsupported.
2. `quantities` sorts the ids into states, constants and definitions. `mathml` translates their formulas.
3. `reactions` makes flows and equations, and `new_infections` decides which of them infect.
4. `events` reads the events. `trigger_instants`, `interference`, `event_order` and `event_queue` then rewrite them,
   so that they do by a spec's rules what they did by SBML's rules.
5. `counting` says how stochastic runs count individuals.

Throughout, a `key` is an id in the SBML file, and a `name` or a `state` is a name in the spec.
"""
