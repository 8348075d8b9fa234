"""From an SBML file to a spec."""
